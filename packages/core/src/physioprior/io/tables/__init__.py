"""Tables from text or arrays: which columns are signals, and when each row was sampled."""

from physioprior.io.tables.recording import TableRecording, as_recording
from physioprior.io.tables.table import Table, read_table
from physioprior.io.tables.timing import RateHints

__all__ = ("RateHints", "Table", "TableRecording", "as_recording", "read_table")
