"""The training loop, the estimator bases and model files."""
