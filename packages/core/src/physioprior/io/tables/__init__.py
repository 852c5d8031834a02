"""Columns of values, from text or arrays: which are signal, and when each row was taken."""

from physioprior.io.tables.recording import Table, TableRecording, as_recording
from physioprior.io.tables.table import guess_channel, read_table
from physioprior.io.tables.timing import Rate
from physioprior.io.text.layout import Column, sniff

__all__ = (
    "Column",
    "Rate",
    "Table",
    "TableRecording",
    "as_recording",
    "guess_channel",
    "read_table",
    "sniff",
)
