"""Declaring a paper's tables, running them, and reporting on them."""
