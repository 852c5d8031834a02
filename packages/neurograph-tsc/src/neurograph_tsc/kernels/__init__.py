"""The fast path, beside a plain twin with the same signature."""
