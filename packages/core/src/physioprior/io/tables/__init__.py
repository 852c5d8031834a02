"""Columns of values, from text or arrays: which are signal, and when each row was taken."""

from physioprior.io.tables.from_text import described, read_table
from physioprior.io.tables.table import FromTable, Table, as_recording
from physioprior.io.tables.timing import Rate
from physioprior.io.text.layout import Column, sniff

__all__ = "Column", "FromTable", "Rate", "Table", "as_recording", "described", "read_table", "sniff"
