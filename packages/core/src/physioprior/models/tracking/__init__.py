"""Decoding a session window by window: signal quality, drift, and when to withhold a decision."""
