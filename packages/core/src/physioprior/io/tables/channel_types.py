"""Telling waveforms from clocks, counters, codes and other sensors by their values.

All thresholds here are heuristics. "Channel types" in docs/devices.md lists the rules.
"""

from enum import Enum, auto
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.io.channels import (
    HEART_RATE,
    MOTION,
    SIGNAL_TYPES,
    Channel,
    ChannelType,
    channel_from_name,
)
from physioprior.io.limits import MIN_WAVEFORM_SFREQ
from physioprior.io.tables.table import Table
from physioprior.io.tables.timestamps import MIN_UNIX_TIME
from physioprior.signals.electrodes import site_name

_MAX_SEGMENTS, _SEGMENT_SECONDS = 32, 4.0  # of a column, that are examined
_MIN_TURNS = 1.7  # changes of direction per second in a waveform; a heartbeat has about six
_MIN_CHANGES = 0.04  # the fraction of a waveform's rows that differ from the one before
_MIN_LEVELS, _MAX_CODES = 6, 64  # distinct values, of a waveform and of a column of codes
_MAX_DEAD = 2  # neighbouring constant columns between live ones that count as electrodes
_GRAVITY = ((0.4, 1.3), (8.5, 11.0), (900, 1100), (9000, 10_500))  # in g, m/s², mg and mm/s²


class ColumnKind(Enum):
    """What the values of a column look like."""

    CONSTANT = auto()
    COUNTING = auto()
    CODES = auto()
    SLOW = auto()
    WAVE = auto()


def classify_column(values: NDArray[Any], sfreq: float) -> ColumnKind:
    segments = _sample_segments(values, sfreq)
    levels = np.unique(segments[np.isfinite(segments)])
    if len(levels) < 2 and not np.fmax.reduce(values) > np.fmin.reduce(values):
        return ColumnKind.CONSTANT
    steps = np.diff(segments, axis=1)
    rises = steps[steps > 0]
    # A counter rises in equal steps, but it may wrap round, or hold its value for a packet.
    rises_often = len(rises) > max(np.isfinite(steps).sum() / 50, 3)
    rarely_falls = len(rises) >= 3 * (steps < 0).sum()
    if rises_often and rarely_falls and np.mean(rises == np.median(rises)) >= 0.9:
        return ColumnKind.COUNTING
    # The busiest segment decides, since a waveform may be flat for a while.
    n_turns = max(np.count_nonzero(np.diff(np.sign(step[np.abs(step) > 0]))) for step in steps)
    changes = np.mean(np.abs(steps) > 0, axis=1).max()
    is_slow = n_turns < _MIN_TURNS * segments.shape[1] / sfreq or changes < _MIN_CHANGES
    is_mostly_zero = np.mean(segments == 0, axis=1).min() > 0.5
    if not (is_slow or is_mostly_zero or len(levels) < _MIN_LEVELS):
        return ColumnKind.WAVE
    is_codes = len(levels) <= _MAX_CODES and (levels == np.round(levels)).all()
    return ColumnKind.CODES if is_codes else ColumnKind.SLOW


def mark_unnamed_clock(channel: Channel, values: NDArray[Any] | None) -> Channel:
    """Make a column a clock if its name says nothing, and it rises but is not a counter."""
    is_candidate = channel.is_guessed and _is_nameless(channel)
    if not is_candidate or values is None or values.dtype.kind not in "fiu":
        return channel
    steps = np.diff(values[:100_000].astype(float))
    rises = steps[steps > 0]
    if len(rises) < 8 or (steps < 0).sum() > 0.1 * len(rises):  # a drifting signal also falls
        return channel
    step = np.median(rises)
    is_counter = step == 1 or (steps < -2 * step).any()  # it counts the rows, or wraps round
    # Uneven steps are accepted only in a column without a heading, whose name is its number.
    is_uneven = np.ptp(rises) > 0.5 * step and not channel.name.isdecimal()
    if abs(values[-1]) > MIN_UNIX_TIME or not (is_counter or is_uneven):
        return Channel(channel.name, ChannelType.CLOCK, "")
    return channel


def infer_channel_types(table: Table, sfreq: float) -> list[Channel]:
    """Return the table's channels, with the kinds that were guessed corrected by their values."""
    channels = list(table.channels)
    if sfreq < MIN_WAVEFORM_SFREQ:
        return channels
    guessed = {
        index: values
        for index, values in enumerate(table.values)
        if values is not None and values.dtype.kind in "fiu" and channels[index].is_guessed
    }
    kinds = {index: classify_column(values, sfreq) for index, values in guessed.items()}
    waves = [index for index, kind in kinds.items() if kind is ColumnKind.WAVE]
    if len(waves) == 1 and channels[waves[0]].kind not in SIGNAL_TYPES:
        channels[waves[0]] = _recover_misnamed(channels[waves[0]])
    nameless = [index for index in waves if _is_nameless(channels[index])]
    if nameless and len(waves) >= 3:
        segments = {index: _sample_segments(guessed[index], sfreq) for index in waves}
        for index, reason in _find_other_sensors(nameless, segments).items():
            channels[index] = channels[index].with_type(ChannelType.OTHER, reason)

    live = [index for index in waves if channels[index].kind in SIGNAL_TYPES]
    holes = (range(left + 1, right) for left, right in pairwise(live))
    between_live = {index for hole in holes if len(hole) <= _MAX_DEAD for index in hole}
    has_signal = bool(live) or any(ch.kind in SIGNAL_TYPES and not ch.is_guessed for ch in channels)
    for index, kind in kinds.items():
        channel = channels[index]
        if channel.kind not in SIGNAL_TYPES or kind is ColumnKind.WAVE:
            continue
        is_named = channel.kind is ChannelType.ECG or site_name(channel.name)
        if kind is ColumnKind.COUNTING and (has_signal or not is_named):
            channels[index] = channel.with_type(ChannelType.COUNTER)
        elif site_name(channel.name) or not has_signal:
            continue  # a dead electrode is kept, because a model expects its channel
        elif kind is ColumnKind.CONSTANT:
            if index not in between_live:
                channels[index] = channel.with_type(ChannelType.OTHER, "constant")
        elif kind is ColumnKind.CODES:
            channels[index] = channel.with_type(ChannelType.CODES)
        else:
            reason = "too slow or coarse for a waveform"
            channels[index] = channel.with_type(ChannelType.OTHER, reason)
    return channels


def _is_nameless(channel: Channel) -> bool:
    return channel.kind is ChannelType.UNKNOWN and not site_name(channel.name)


def _recover_misnamed(channel: Channel) -> Channel:
    """A file's only waveform is its signal, even if it is called y, timeseries or hr."""
    if channel.kind is ChannelType.CLOCK:
        return Channel(channel.name)  # without its unit of time
    says_ecg = any(channel_from_name(word).kind is ChannelType.ECG for word in channel.name.split())
    is_vague = channel.kind is ChannelType.COUNTER or channel.name.lower() == "y"
    is_misnamed = is_vague or says_ecg or channel.exclusion_reason == HEART_RATE
    return Channel(channel.name, unit=channel.unit) if is_misnamed else channel


def _find_other_sensors(candidates: list[int], waves: dict[int, NDArray[Any]]) -> dict[int, str]:
    """Map each candidate column that is unlike the other waveforms to the reason."""
    samples = {i: np.nan_to_num(wave.ravel(), nan=np.nanmedian(wave)) for i, wave in waves.items()}
    mean_steps = {i: float(np.mean(np.abs(np.diff(values)))) for i, values in samples.items()}
    median_step = np.median(list(mean_steps.values()))
    tiny = [i for i in candidates if 100 * mean_steps[i] < median_step]
    motion = _find_motion_sensor(candidates, samples, mean_steps)
    reasons = dict.fromkeys(tiny, "a hundred times smaller than the rest")
    return reasons | dict.fromkeys(motion, f"{MOTION}, by its values")


def _find_motion_sensor(
    candidates: list[int], samples: dict[int, NDArray[Any]], mean_steps: dict[int, float]
) -> range:
    """Find three neighbouring columns whose norm is gravity, and a gyroscope's three after them."""
    for first in candidates:
        axes, with_gyroscope = range(first, first + 3), range(first, first + 6)
        if not set(axes) <= set(candidates):
            continue
        norm = np.linalg.norm([samples[i] for i in axes], axis=0)
        q1, median, q3 = np.percentile(norm, (25, 50, 75))
        if q3 - q1 > 0.2 * median or not any(low <= median <= high for low, high in _GRAVITY):
            continue
        for group, ratio in ((with_gyroscope, 5), (axes, 10)):
            rest = [i for i in samples if i not in group]
            if not (rest and set(group) <= set(candidates)):
                continue
            # An amplifier's offsets may have that norm too, but then its other channels have some.
            only_offset = median > 100 and max(abs(samples[i].mean()) for i in rest) < median / 50
            rest_step = np.median([mean_steps[i] for i in rest])
            is_still = ratio * max(mean_steps[i] for i in group) < rest_step
            if is_still or (only_offset and group is axes):
                return group
    return range(0)


def _sample_segments(values: NDArray[Any], sfreq: float) -> NDArray[np.float64]:
    """Evenly spaced segments, shape (n_segments, n_samples), with NaN for huge values."""
    length = min(max(round(_SEGMENT_SECONDS * sfreq), 2), len(values))
    count = min(len(values) // length, _MAX_SEGMENTS)
    starts = np.linspace(0, len(values) - length, count).astype(int)
    segments = values[starts[:, None] + np.arange(length)].astype(float)
    return np.where(np.abs(segments) < 1e100, segments, np.nan)
