"""A recording's ECG leads, and their WFDB annotations."""
