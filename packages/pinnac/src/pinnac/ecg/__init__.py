"""From an ECG file to labelled beats: what the commands ``fit`` and ``predict`` are made of."""
