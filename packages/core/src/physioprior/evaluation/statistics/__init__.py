"""Chance levels, confidence intervals, paired tests and ranks."""
