"""Workbooks, MAT and NumPy files: containers that many formats use, read within the size limits."""
