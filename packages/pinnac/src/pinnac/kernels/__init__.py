"""The fast path, beside its plain twin."""
