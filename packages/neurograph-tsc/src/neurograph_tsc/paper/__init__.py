"""The method as published. Nothing here imports ``tuned``."""
