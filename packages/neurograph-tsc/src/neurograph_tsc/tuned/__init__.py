"""What we add to the paper's method. All of it is off by default."""
