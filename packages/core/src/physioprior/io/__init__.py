"""From a file to a recording, and from that to trials."""
