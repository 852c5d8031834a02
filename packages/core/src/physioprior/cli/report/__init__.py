"""The accuracy summary and the HTML report of ``predict`` for EEG."""
