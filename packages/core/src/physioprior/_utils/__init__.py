"""Errors, console output and safe writing. None of it imports NumPy or torch."""
