"""Columns of values, from text or arrays: which are signal, and when each row was taken."""

from physioprior.files.tables.from_text import described, read_table
from physioprior.files.tables.table import FromTable, Table, as_recording
from physioprior.files.tables.timing import Rate
from physioprior.files.text.layout import Column, sniff

__all__ = "Column", "FromTable", "Rate", "Table", "as_recording", "described", "read_table", "sniff"
