"""What ``pinnac fit`` and ``pinnac predict`` do."""
