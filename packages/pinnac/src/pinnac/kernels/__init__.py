"""Fast paths, each beside a reference implementation with the same signature."""
