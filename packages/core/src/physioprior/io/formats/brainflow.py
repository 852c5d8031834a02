"""BrainFlow's files: a board's channels as unnamed columns, ending in a Unix time and a marker."""

from dataclasses import dataclass

import numpy as np

from physioprior.io.channels import TRIGGER, Channel, ChannelType
from physioprior.io.source import TEXT_SUFFIXES, Format, Source
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.tables.channel_types import ColumnKind, classify_column
from physioprior.io.text.layout import Column


@dataclass(frozen=True)
class _Board:
    eeg: range  # column indices
    counter: int = 0
    has_constant: bool = False  # whether it always has a column that never changes


# By the number of columns up to and including the time, where that identifies a board. The columns
# of other boards are classified by their values.
_BOARDS = {
    6: _Board(range(1, 5)),  # Muse 2016
    7: _Board(range(1, 5)),  # Muse 2 and S, with an auxiliary input
    14: _Board(range(1, 5), has_constant=True),  # Ganglion
    18: _Board(range(8), counter=15),  # Unicorn
    23: _Board(range(1, 9), has_constant=True),  # Cyton
    31: _Board(range(1, 17)),  # Cyton with Daisy, and the synthetic board
}
_RATES = (125, 200, 250, 256, 500, 512, 1000, 1600, 2000, 4096, 16000)
_TYPICAL_RATE = 250  # Hz, to classify a column before the true rate is known


def _time_column(source: Source) -> Column | None:
    """The Unix time is the last column but one. Before version 4 there was no marker after it."""
    if source.layout.has_header or len(source.layout.columns) < 4:
        return None
    numeric = (column for column in source.layout.columns[-2:] if column.values)
    return next((column for column in numeric if 1e9 < np.median(column.values) < 4e9), None)


def _recognises(source: Source) -> bool:
    # The OpenBCI GUI's files have these columns too, under a preamble.
    is_openbci = source.search_header(r"^\W*openbci|^%|sample\sindex")
    if is_openbci or (time := _time_column(source)) is None:
        return False
    board = _BOARDS.get(time.index + 1)
    counts = source.layout.columns[board.counter if board else 0].values
    return bool(counts) and all(count >= 0 and count % 1 == 0 for count in counts)


def _identify_board(columns: list[Column], time: Column) -> _Board | None:
    """Another program's table may be as wide, but it lacks the marker or the constant column."""
    board = _BOARDS.get(time.index + 1)
    has_constant = any(len(set(column.values)) == 1 for column in columns[: time.index])
    has_marker = time is not columns[-1]
    return board if board and (has_constant or (has_marker and not board.has_constant)) else None


def _channel(column: Column, time: Column, board: _Board | None) -> Channel:
    if column is time:
        return Channel(column.name, ChannelType.CLOCK, "s")
    if column.index > time.index:
        return Channel(column.name, ChannelType.MARKER, exclusion_reason=TRIGGER)
    if board is None:
        return column.guess_channel(unit="uV")
    if column.index in board.eeg:
        return Channel(column.name, ChannelType.EEG, "uV")
    if column.index == board.counter:
        return Channel(column.name, ChannelType.COUNTER)
    reason = "another of the board's sensors or states"
    return Channel(column.name, ChannelType.CODES, exclusion_reason=reason)


def _read(source: Source) -> TableRecording:
    layout, time = source.layout, _time_column(source)
    assert time is not None
    board = _identify_board(layout.columns, time)
    table = read_table(source, layout, [_channel(column, time, board) for column in layout.columns])
    first = table.values[0] if board is None else None  # of an unknown board: most have a counter
    if first is not None and classify_column(first, _TYPICAL_RATE) is not ColumnKind.WAVE:
        table.channels[0] = table.channels[0].with_type(ChannelType.COUNTER)
    return as_recording(source, table, RateHints(device_rates=_RATES))


FORMATS = (Format("BrainFlow", TEXT_SUFFIXES, _read, _recognises),)
