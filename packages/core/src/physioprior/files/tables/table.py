"""A table of columns, and the recording that it holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.files.channels import (
    SIGNALS,
    TRIGGER,
    WAVEFORMS,
    Channel,
    Kind,
    check_distinct,
    in_company,
    is_named_trigger,
)
from physioprior.files.events import Events
from physioprior.files.limits import check_values
from physioprior.files.marks import MOST_CODES, from_marks
from physioprior.files.recording import InMemory
from physioprior.files.source import Source
from physioprior.files.tables.judging import judged
from physioprior.files.tables.timing import BRIDGED, Rate, timing_of

_MOST_GUESSED = 64  # kinds of event in a column that is not named as markers


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length: numbers, text as objects, or None for one that was not read."""

    channels: list[Channel]
    values: list[NDArray[Any] | None]

    def column(self, name: str) -> NDArray[Any] | None:
        names = [channel.name.casefold() for channel in self.channels]
        return self.values[names.index(name.casefold())] if name.casefold() in names else None

    def of_kind(self, *kinds: Kind) -> list[tuple[Channel, NDArray[Any]]]:
        pairs = zip(self.channels, self.values, strict=True)
        return [(own, values) for own, values in pairs if own.kind in kinds and values is not None]

    def only(self, rows: Any) -> "Table":
        return Table(self.channels, [None if own is None else own[rows] for own in self.values])


def as_recording(
    source: Source,
    table: Table,
    rate: Rate | None = None,
    events: Sequence[Events] = (),
    place: str = "the column",
) -> InMemory:
    """``rate`` is what the file says about it apart from its rows; ``events`` precede theirs."""
    check_distinct(table.channels)
    whole = Table(source.with_markers(in_company(table.channels)), table.values)
    has_samples = _rows_with_samples(whole)
    table = whole if has_samples is None else whole.only(has_samples)
    channels, sfreq, samples = timing_of(source, table.channels, table.values, rate or Rate())
    channels = judged(channels, table.values, sfreq)
    length = None if samples is None else int(samples[-1]) + 1
    kept = [own.kind in WAVEFORMS for own in channels]
    check_values(sum(kept) * (length or 0))
    values = [
        _spread(own, samples, sfreq)
        if own is not None and is_kept and own.dtype != object
        else None
        for own, is_kept in zip(table.values, kept, strict=True)
    ]
    if all(own is None for own in values):
        raise InputError(
            "It has times, counters or events, but no column of samples. Export the signal itself."
        )
    if has_samples is not None:  # an event's own row belongs to the next sample
        following = np.minimum(has_samples.cumsum() - has_samples, has_samples.sum() - 1)
        samples = following if samples is None else samples[following]
    own = _events(Table(channels, whole.values), place, sfreq, samples)
    return InMemory(source, channels, values, sfreq, events=[*events, *own])


def _rows_with_samples(table: Table) -> NDArray[np.bool_] | None:
    """None, unless events have rows of their own, as in Mind Monitor."""
    marks = [own for _, own in table.of_kind(Kind.MARKER) if own.dtype == object]
    signals = [own for _, own in table.of_kind(*SIGNALS) if own.dtype.kind == "f"]
    if not (marks and signals and (empty := np.isnan(signals[0])).any()):
        return None
    for own in signals[1:]:
        empty &= np.isnan(own)
    for own in marks:
        marked = own != ""
        if marked.any() and empty[marked].all() and not marked.all():
            return ~marked
    return None


def _spread(values: NDArray[Any], samples: NDArray[np.int64] | None, sfreq: float) -> NDArray[Any]:
    """With NaN in long gaps, and a line across short ones."""
    if samples is None:
        return values
    whole, lost = np.full(samples[-1] + 1, np.nan, np.float32), np.diff(samples) - 1
    before = np.flatnonzero((lost > 0) & (lost <= BRIDGED * sfreq))
    rows = np.repeat(before, lost[before])
    onward = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
    with np.errstate(over="ignore", invalid="ignore"):
        whole[samples] = values
        first, last = whole[samples[rows]], whole[samples[rows + 1]]
        whole[samples[rows] + onward] = first + (last - first) * onward / (lost[rows] + 1)
    return whole


def _events(
    table: Table, place: str, sfreq: float, samples: NDArray[np.int64] | None
) -> list[Events]:
    trials = next((own for _, own in table.of_kind(Kind.TRIAL)), None)
    found = []
    for kind, most in ((Kind.MARKER, MOST_CODES), (Kind.CODES, _MOST_GUESSED)):
        for channel, marks in table.of_kind(kind):
            is_guess = kind is Kind.CODES
            if not _holds_codes(marks, most, is_guess=is_guess):
                continue
            labels = not is_named_trigger(channel.name) and channel.why != TRIGGER
            own = from_marks(
                place, channel.name, marks, sfreq, labels=labels, trials=trials, samples=samples
            )
            found.append(replace(own, guessed=is_guess))
    return found


def _holds_codes(marks: NDArray[Any], most: int, *, is_guess: bool) -> bool:
    is_text = marks.dtype == object
    if is_text and not is_guess:
        return True
    distinct = pd.unique(marks[1:][marks[1:] != marks[:-1]])
    if not is_guess:
        return len(distinct) <= most
    is_whole = is_text or not np.any(np.nan_to_num(distinct) % 1)
    return is_whole and 0 < len(distinct) <= most
