"""Protocols, conditions, metrics and significance tests."""
