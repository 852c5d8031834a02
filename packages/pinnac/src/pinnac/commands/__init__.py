"""The implementations of ``pinnac fit``, ``pinnac predict`` and ``pinnac score``."""
