"""Beats as the inputs of the networks that read them in context. Nothing here imports torch."""
