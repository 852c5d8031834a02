"""A module for each command. The flags are declared apart, so that --help imports no torch."""
