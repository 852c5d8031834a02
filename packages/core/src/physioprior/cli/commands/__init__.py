"""A module for each command. Their flags are declared apart, so that --help imports no torch."""
