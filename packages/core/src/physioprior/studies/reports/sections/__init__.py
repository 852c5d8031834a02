"""The sections of a table's report."""
