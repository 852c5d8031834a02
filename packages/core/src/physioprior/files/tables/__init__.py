"""Columns of values, from text or arrays: which are signal, and when each row was taken."""
