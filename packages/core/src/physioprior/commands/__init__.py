"""What each command does. Their flags and printing are in ``cli``."""
