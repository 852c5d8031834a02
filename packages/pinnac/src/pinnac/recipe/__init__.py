"""How the shipped weights are made: ``python -m pinnac.recipe``."""
