"""The estimators' base classes, the training loop, calibration and model files."""
