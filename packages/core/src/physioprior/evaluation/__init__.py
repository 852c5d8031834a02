"""Protocols, metrics and significance tests."""
