"""Filters, alignment, windows, ICA and noise."""
