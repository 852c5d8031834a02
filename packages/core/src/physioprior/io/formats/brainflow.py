"""What BrainFlow writes: a board's rows as columns without names, ending in time and marker."""

from dataclasses import dataclass

import numpy as np

from physioprior.io.channels import TRIGGER, Channel, ChannelType
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Column,
    Rate,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
)
from physioprior.io.tables.channel_types import ColumnKind, classify_column


@dataclass(frozen=True)
class _Board:
    eeg: range  # columns, from 0
    counter: int = 0
    idles: bool = False  # whether it always has a column that never changes


# By the number of columns up to the time, where only one layout has it. Others go by their values.
_BOARDS = {
    6: _Board(range(1, 5)),  # Muse 2016
    7: _Board(range(1, 5)),  # Muse 2 and S, with an auxiliary input
    14: _Board(range(1, 5), idles=True),  # Ganglion
    18: _Board(range(8), counter=15),  # Unicorn
    23: _Board(range(1, 9), idles=True),  # Cyton
    31: _Board(range(1, 17)),  # Cyton with Daisy, and the synthetic board
}
_RATES = (125, 200, 250, 256, 500, 512, 1000, 1600, 2000, 4096, 16000)


def _time_column(source: Source) -> Column | None:
    """Files from before version 4 have no marker after it."""
    if source.layout.named or len(source.layout.columns) < 4:
        return None
    last = source.layout.columns[-2:]
    return next((c for c in last if c.probes and 1e9 < np.median(c.probes) < 4e9), None)


def _recognises(source: Source) -> bool:
    # The OpenBCI GUI's files have these columns too, below its own lines.
    if source.find(r"^\W*openbci|^%|sample\sindex") or (time := _time_column(source)) is None:
        return False
    counter = source.layout.columns[_BOARDS.get(time.place + 1, _Board(range(0))).counter]
    return bool(counter.probes) and all(value >= 0 and value % 1 == 0 for value in counter.probes)


def _board(columns: list[Column], time: Column) -> _Board | None:
    """Another program's table may be as wide, but lacks the marker or the idle columns."""
    board = _BOARDS.get(time.place + 1)
    is_idle = any(len(set(column.probes)) == 1 for column in columns[: time.place])
    return board if board and (is_idle or (time is not columns[-1] and not board.idles)) else None


def _read(source: Source) -> TableRecording:
    layout, time = source.layout, _time_column(source)
    assert time is not None
    board = _board(layout.columns, time)

    def channel(column: Column) -> Channel:
        if column is time:
            return Channel(column.name, ChannelType.CLOCK, "s")
        if column.place > time.place:
            return Channel(column.name, ChannelType.MARKER, why=TRIGGER)
        if board is None:
            return guess_channel(column, unit="uV")
        if column.place in board.eeg:
            return Channel(column.name, ChannelType.EEG, "uV")
        if column.place == board.counter:
            return Channel(column.name, ChannelType.COUNTER)
        return Channel(
            column.name, ChannelType.CODES, why="another of the board's sensors or states"
        )

    table = read_table(source, layout, [channel(column) for column in layout.columns])
    first = table.values[0]
    if (
        board is None
        and first is not None
        and classify_column(first, _RATES[2]) is not ColumnKind.WAVE
    ):
        table.channels[0] = table.channels[0].taken_as(ChannelType.COUNTER)
    return as_recording(source, table, Rate(nominal=_RATES))


FORMATS = (Format("BrainFlow", TEXT, _read, _recognises),)
