"""Our additions to the paper's method. All are off by default."""
