"""Comparing findings with reference annotations, in the manner of ANSI/AAMI EC57."""
