"""Declaring, running and reporting studies; shared baselines; the benchmark."""
