"""The page of ``pinnac predict --report``."""
