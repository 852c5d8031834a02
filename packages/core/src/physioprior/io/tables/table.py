"""A table with a row for each sample, and reading one from text."""

import datetime
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.io.channels import SIGNAL_TYPES, Channel, ChannelType
from physioprior.io.limits import check_value_count
from physioprior.io.source import Source
from physioprior.io.start_time import parse_timestamp_time
from physioprior.io.text.columns import ColumnType, read_columns
from physioprior.io.text.layout import Column, Layout

_MAX_CELLS_AT_ONCE = 4 * 10**7  # a larger table is read in chunks, to save memory
_MAX_EXACT_FLOAT32 = 2**24
_MAX_MARKER_VALUES = 12  # distinct ones among the probes; with more, it may be a misnamed signal


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, and what each of them holds.

    Attributes
    ----------
    channels : list of Channel
        One for each column.
    values : list of (ndarray, shape (n_rows,)) or None
        Numbers, text as objects, or None for a column that was not read.
    start_time : datetime.time or None
        The local time of day of the first row.
    """

    channels: list[Channel]
    values: list[NDArray[Any] | None]
    start_time: datetime.time | None = None

    def column(self, name: str) -> NDArray[Any] | None:
        """The values of the first column with this name, in any letter case."""
        names = [channel.name.casefold() for channel in self.channels]
        return self.values[names.index(name.casefold())] if name.casefold() in names else None

    def of_kind(self, *kinds: ChannelType) -> list[tuple[Channel, NDArray[Any]]]:
        """The channel and the values of each column of these kinds that was read."""
        pairs = zip(self.channels, self.values, strict=True)
        return [(ch, values) for ch, values in pairs if ch.kind in kinds and values is not None]

    def arrays(self, *kinds: ChannelType) -> list[NDArray[Any]]:
        """The values of each column of these kinds that was read."""
        return [values for _, values in self.of_kind(*kinds)]

    def select_rows(self, rows: Any) -> "Table":
        """A table of the rows in a slice or mask. It has no start time."""
        values = [None if column is None else column[rows] for column in self.values]
        return Table(self.channels, values)


def read_table(
    source: Source, layout: Layout, channels: Sequence[Channel], text: str | None = None
) -> Table:
    """Read the columns of a text table.

    Parameters
    ----------
    source : Source
        The file.
    layout : Layout
        Its layout, from `source.layout` or `sniff`.
    channels : sequence of Channel
        One for each column of the layout. A column of the kind `UNUSED` is not read.
    text : str, optional
        Text to read in place of the file's content.

    Returns
    -------
    Table
        The channels and their values.

    Raises
    ------
    InputError
        If the channels do not match the columns, a row is malformed, or the table is too large.
    """
    if len(channels) != len(layout.columns):
        raise InputError(
            f"Its header announces {len(channels)} columns, and its rows have "
            f"{len(layout.columns)}. Export it again, without editing it."
        )
    channels = source.with_markers(channels)
    types = list(map(_column_type, layout.columns, channels))
    if types[0] in (ColumnType.SKIPPED, ColumnType.NUMBERS) and layout.columns[0].kind == "number":
        types[0] = ColumnType.SIGNAL  # so that text in the first column reveals a footer
    n_lines = len(source.lines) * source.path.stat().st_size / len(source.head)  # an estimate
    check_value_count(n_lines * (len(types) - types.count(ColumnType.SKIPPED)))
    at_once = text is None and n_lines * layout.n_fields < _MAX_CELLS_AT_ONCE
    file = source.open_text() if text is None else io.StringIO(text)
    with file, warnings.catch_warnings(action="ignore"):
        values = read_columns(file, layout, types, at_once=at_once)
    return Table(channels, values, _start_time(layout, values))


def _start_time(layout: Layout, values: Sequence[NDArray[Any] | None]) -> datetime.time | None:
    """Take it from the first column of local timestamps. A constant column is some other date."""
    for column, times in zip(layout.columns, values, strict=True):
        if column.kind != "clock" or not column.cells or times is None or times.dtype != float:
            continue
        if times[-1] != times[0] and (start := parse_timestamp_time(column.cells[0], times[0])):
            return start
    return None


def _column_type(column: Column, channel: Channel) -> ColumnType:
    if channel.kind is ChannelType.UNUSED:
        return ColumnType.SKIPPED
    if channel.kind in (ChannelType.MARKER, ChannelType.TRIAL):
        is_misnamed = channel.is_guessed and len(set(column.values)) > _MAX_MARKER_VALUES
        return ColumnType.SIGNAL if is_misnamed and not column.is_rising else ColumnType.TEXT
    if channel.kind is ChannelType.CODES:
        return ColumnType.NUMBERS if column.kind == "number" else ColumnType.TEXT
    is_large = any(abs(value) > _MAX_EXACT_FLOAT32 for value in column.values)
    may_be_times = channel.is_guessed and (column.is_rising or is_large)
    if may_be_times or channel.kind in (ChannelType.CLOCK, ChannelType.COUNTER):
        return ColumnType.TIMES
    is_signal = channel.kind in (*SIGNAL_TYPES, ChannelType.EOG)
    return ColumnType.SIGNAL if is_signal else ColumnType.NUMBERS
