"""A user's own model as a row of a table."""
