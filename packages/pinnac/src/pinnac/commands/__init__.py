"""What ``pinnac fit``, ``pinnac predict`` and ``pinnac score`` do."""
