"""Workbooks, MAT, NPZ and XML, which hold many formats, opened within the limits."""
