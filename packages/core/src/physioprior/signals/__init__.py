"""Trials, beats and ECG leads, with their units and channel names."""
