"""The training loop, measuring a prior in it, and hyperparameter search."""
