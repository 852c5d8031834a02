"""Turning a table into a recording, with its sampling rate, gaps and events."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events
from physioprior.io.annotations.triggers import MAX_CODES, events_from_markers
from physioprior.io.channels import (
    SIGNAL_TYPES,
    TRIGGER,
    WAVEFORM_TYPES,
    ChannelType,
    check_unique_electrodes,
    is_trigger_name,
    refine_channel_types,
)
from physioprior.io.limits import check_value_count
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Source
from physioprior.io.tables.channel_types import infer_channel_types, mark_unnamed_clock
from physioprior.io.tables.table import Table
from physioprior.io.tables.timestamps import find_repeated_rows
from physioprior.io.tables.timing import MAX_BRIDGED, RateHints, find_timing
from physioprior.signals.arrays import BoolArray, IndexArray

_MAX_GUESSED_CODES = 64  # distinct events in a column that is not named as markers


class TableRecording(InMemoryRecording):
    """A recording that knows where the rows of its table went.

    Attributes
    ----------
    kept_rows : slice or ndarray of bool
        The rows that are not repeats.
    kept_samples : ndarray of int, or None
        The sample index of each kept row, or None if each row is simply the next sample.
    """

    kept_rows: slice | BoolArray
    sample_indices: IndexArray | None


def as_recording(
    source: Source,
    table: Table,
    rate: RateHints | None = None,
    events: Sequence[Events] = (),
    event_origin: str = "the column",
) -> TableRecording:
    """Find a table's sampling rate, gaps, signals and events.

    Parameters
    ----------
    source : Source
        The file, with the user's options.
    table : Table
        Its columns.
    rate : Rate, optional
        What the header or the device says about the sampling rate.
    events : sequence of Events
        Events from elsewhere in the file. They are preferred to those in the columns.
    place : str
        What messages call a column that holds events, such as `"the variable"`.

    Returns
    -------
    TableRecording
        Repeated rows are left out, short gaps are interpolated, and long gaps are NaN.

    Raises
    ------
    InputError
        If the table has no signal, or its sampling rate is unknown or contradictory.
    """
    check_unique_electrodes(table.channels)
    channels = source.with_markers(refine_channel_types(table.channels))
    if len(channels) > 1:
        channels = [mark_unnamed_clock(*pair) for pair in zip(channels, table.values, strict=True)]
    unique, kept_rows = _drop_repeated_rows(source, Table(channels, table.values))
    has_sample = _rows_with_samples(unique)
    sampled = unique if has_sample is None else unique.select_rows(has_sample)
    sfreq, samples = find_timing(source, sampled, rate or RateHints())
    channels = infer_channel_types(sampled, sfreq)

    if samples is not None:
        n_waveforms = sum(channel.kind in WAVEFORM_TYPES for channel in channels)
        check_value_count(n_waveforms * (int(samples[-1]) + 1))
    signals: list[NDArray[Any] | None] = [None] * len(channels)
    for index, values in enumerate(sampled.values):
        if channels[index].kind in WAVEFORM_TYPES and values is not None and values.dtype != object:
            signals[index] = values if samples is None else _insert_gaps(values, samples, sfreq)
    if all(signal is None for signal in signals):
        raise InputError(
            "It has times, counters or events, but no column of samples. Export the signal itself."
        )

    if has_sample is not None:  # a row with only an event belongs to the next sample
        following = np.minimum(has_sample.cumsum() - has_sample, has_sample.sum() - 1)
        samples = following if samples is None else samples[following]
    column_events = _column_events(Table(channels, unique.values), event_origin, sfreq, samples)
    events = [*events, *column_events]
    recording = TableRecording(source, channels, signals, sfreq, events=events)
    recording.kept_rows, recording.sample_indices = kept_rows, samples
    recording.start_time = table.start_time
    return recording


def _drop_repeated_rows(source: Source, table: Table) -> tuple[Table, slice | BoolArray]:
    """Return the table without the rows that were written twice, and which rows it keeps."""
    is_repeat = find_repeated_rows(table)
    if is_repeat is None or not is_repeat.any():
        return table, slice(None)
    source.note(f"left out {format_count(is_repeat.sum(), 'repeated row')}.")
    return table.select_rows(~is_repeat), ~is_repeat


def _rows_with_samples(table: Table) -> BoolArray | None:
    """None, unless events have rows of their own, as in Mind Monitor's files."""
    markers = [values for values in table.arrays(ChannelType.MARKER) if values.dtype == object]
    signals = [values for values in table.arrays(*SIGNAL_TYPES) if values.dtype.kind == "f"]
    if not (markers and signals and (is_empty := np.isnan(signals[0])).any()):
        return None
    for values in signals[1:]:
        is_empty &= np.isnan(values)
    for values in markers:
        has_event = values != ""
        if has_event.any() and is_empty[has_event].all() and not has_event.all():
            return ~has_event
    return None


@np.errstate(over="ignore", invalid="ignore")
def _insert_gaps(values: NDArray[Any], samples: IndexArray, sfreq: float) -> NDArray[Any]:
    """Put each value at its sample. Short gaps are interpolated linearly, and long ones are NaN."""
    signal = np.full(samples[-1] + 1, np.nan, np.float32)
    signal[samples] = values
    n_lost = np.diff(samples) - 1
    short_gaps = np.flatnonzero((n_lost > 0) & (n_lost <= MAX_BRIDGED * sfreq))
    # For each sample to fill in: the row before its gap, and its distance from that row
    rows = np.repeat(short_gaps, n_lost[short_gaps])
    offsets = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
    before, after = signal[samples[rows]], signal[samples[rows + 1]]
    signal[samples[rows] + offsets] = before + (after - before) * offsets / (n_lost[rows] + 1)
    return signal


def _column_events(
    table: Table, place: str, sfreq: float, samples: IndexArray | None
) -> Iterator[Events]:
    """Yield the events of each marker column, and then of each column that only looks like one."""
    trials = next(iter(table.arrays(ChannelType.TRIAL)), None)
    for channel, values in table.of_kind(ChannelType.MARKER) + table.of_kind(ChannelType.CODES):
        is_guess = channel.kind is ChannelType.CODES
        if _holds_codes(values, is_guess):
            is_labels = not is_trigger_name(channel.name) and channel.exclusion_reason != TRIGGER
            events = events_from_markers(
                place, channel.name, values, sfreq, labels=is_labels, trials=trials, samples=samples
            )
            yield replace(events, is_guessed=is_guess)


def _holds_codes(values: NDArray[Any], is_guess: bool) -> bool:
    """Whether a column changes between few enough values to be events."""
    is_text = values.dtype == object
    if is_text and not is_guess:
        return True
    codes = pd.unique(values[1:][values[1:] != values[:-1]])
    if not is_guess:
        return len(codes) <= MAX_CODES
    has_fractions = not is_text and np.any(np.nan_to_num(codes) % 1)
    return not has_fractions and 0 < len(codes) <= _MAX_GUESSED_CODES
