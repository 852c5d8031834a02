"""What the commands ``fit`` and ``predict`` do with the user's own files."""
