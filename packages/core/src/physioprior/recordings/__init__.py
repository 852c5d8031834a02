"""Signals with their units and channel names; reading and filtering them."""
