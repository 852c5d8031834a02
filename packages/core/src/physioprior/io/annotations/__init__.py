"""A recording's events, from annotations or from a trigger channel."""
