"""Simulated signals, rhythms and artefacts, which the databases have too few of."""
