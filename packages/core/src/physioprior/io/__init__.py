"""Reading files as recordings, and recordings as EEG trials or ECG leads."""
