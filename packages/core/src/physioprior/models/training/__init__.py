"""The training loop, measuring the effect of a prior, and hyperparameter search."""
