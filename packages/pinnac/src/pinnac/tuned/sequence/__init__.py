"""The network that reads runs of consecutive beats, and its training."""
