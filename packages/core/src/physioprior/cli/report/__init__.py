"""What ``predict`` says and draws about EEG recordings."""
