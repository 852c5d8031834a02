"""From a recording to EEG trials."""
