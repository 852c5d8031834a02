"""Telling waveforms from counters, codes and slow sensors, by their values."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.io.channels import (
    HEART_RATE,
    MOTION,
    SIGNALS,
    Channel,
    ChannelType,
    channel_from_name,
)
from physioprior.io.limits import SLOWEST_WAVEFORM
from physioprior.signals.electrodes import electrode

_STRETCHES, _SECONDS = 32, 4.0  # that are looked at
_FEWEST_TURNS = 1.7  # in a second of a waveform's busiest stretch; one heartbeat has about six
_FEWEST_CHANGES = 0.04  # share of that stretch's rows
_LONGEST_DEAD = 2  # neighbouring constant columns that pass for electrodes
_FEWEST_LEVELS, _MOST_CODES = 6, 64
_GRAVITY = ((0.4, 1.3), (8.5, 11.0), (900, 1100), (9000, 10_500))  # in g, m/s², mg and mm/s²


class ColumnKind(Enum):
    CONSTANT = auto()
    COUNTING = auto()
    CODES = auto()
    SLOW = auto()
    WAVE = auto()


def classify_column(values: NDArray[Any], sfreq: float) -> ColumnKind:
    stretches = _stretches(values, sfreq)
    steps = np.diff(stretches, axis=1)
    known = steps[np.isfinite(steps)]
    levels = np.unique(stretches[np.isfinite(stretches)])
    if len(levels) < 2 and not np.fmax.reduce(values) > np.fmin.reduce(values):
        return ColumnKind.CONSTANT
    rises = known[known > 0]
    # Counters wrap round, and some hold their value for a packet.
    is_rising = len(rises) > max(len(known) / 50, 3) and len(rises) >= 3 * (known < 0).sum()
    if is_rising and np.mean(rises == np.median(rises)) >= 0.9:
        return ColumnKind.COUNTING
    turns = max(np.count_nonzero(np.diff(np.sign(step[np.abs(step) > 0]))) for step in steps)
    changes = np.mean(np.abs(steps) > 0, axis=1).max()
    is_slow = turns < _FEWEST_TURNS * stretches.shape[1] / sfreq or changes < _FEWEST_CHANGES
    rests = np.mean(stretches == 0, axis=1).min() > 0.5
    if not (is_slow or rests or len(levels) < _FEWEST_LEVELS):
        return ColumnKind.WAVE
    is_whole = len(levels) <= _MOST_CODES and (levels == np.round(levels)).all()
    return ColumnKind.CODES if is_whole else ColumnKind.SLOW


def infer_channel_types(
    channels: Sequence[Channel], values: Sequence[NDArray[Any] | None], sfreq: float
) -> list[Channel]:
    """The channels whose kind was a guess, as their values show them to be."""
    result = list(channels)
    numbers = {
        row: column
        for row, column in enumerate(values)
        if column is not None and column.dtype.kind in "fiu" and channels[row].guessed
    }
    if sfreq < SLOWEST_WAVEFORM:
        return result
    shapes = {row: classify_column(column, sfreq) for row, column in numbers.items()}
    waves = [row for row, shape in shapes.items() if shape is ColumnKind.WAVE]
    if len(waves) == 1 and not any(channels[row].kind in SIGNALS for row in waves):
        result[waves[0]] = _misnamed(channels[waves[0]])
    nameless = [row for row in waves if _is_nameless(result[row])]
    for row, why in _other_sensors(nameless, {row: numbers[row] for row in waves}, sfreq).items():
        result[row] = result[row].taken_as(ChannelType.OTHER, why)
    live = [row for row in waves if result[row].kind in SIGNALS]
    has_wave = bool(live) or any(c.kind in SIGNALS and not c.guessed for c in channels)
    for row, shape in shapes.items():
        channel = result[row]
        if channel.kind not in SIGNALS or shape is ColumnKind.WAVE:
            continue
        is_named = channel.kind is ChannelType.ECG or electrode(channel.name)
        if shape is ColumnKind.COUNTING and (has_wave or not is_named):
            result[row] = channel.taken_as(ChannelType.COUNTER)
        elif electrode(channel.name) or not has_wave:
            continue  # a dead electrode is still one, and a model has its place
        elif shape is ColumnKind.CONSTANT:
            if not any(a < row < b <= a + 1 + _LONGEST_DEAD for a, b in pairwise(live)):
                result[row] = channel.taken_as(ChannelType.OTHER, "constant")
        elif shape is ColumnKind.CODES:
            result[row] = channel.taken_as(ChannelType.CODES)
        else:
            result[row] = channel.taken_as(ChannelType.OTHER, "too slow or coarse for a waveform")
    return result


def _is_nameless(channel: Channel) -> bool:
    return channel.kind is ChannelType.UNKNOWN and not electrode(channel.name)


def _misnamed(channel: Channel) -> Channel:
    """A file's only waveform may be called y, timeseries or hr."""
    says_ecg = any(channel_from_name(word).kind is ChannelType.ECG for word in channel.name.split())
    is_vague = (
        channel.kind in (ChannelType.CLOCK, ChannelType.COUNTER) or channel.name.lower() == "y"
    )
    if is_vague or says_ecg or channel.why == HEART_RATE:
        return Channel(
            channel.name, unit=None if channel.kind is ChannelType.CLOCK else channel.unit
        )
    return channel


def _other_sensors(rows: list[int], waves: dict[int, NDArray[Any]], sfreq: float) -> dict[int, str]:
    """Those of ``rows`` that are unlike the other waveforms, and why."""
    if not rows or len(waves) < 3:
        return {}
    samples = {row: _stretches(column, sfreq).ravel() for row, column in waves.items()}
    samples = {
        row: np.nan_to_num(column, nan=np.nanmedian(column)) for row, column in samples.items()
    }
    sizes = {row: float(np.mean(np.abs(np.diff(column)))) for row, column in samples.items()}
    usual = np.median(list(sizes.values()))
    found = {
        row: "a hundred times smaller than the rest" for row in rows if 100 * sizes[row] < usual
    }
    return found | dict.fromkeys(_motion(rows, samples, sizes), f"{MOTION}, by its values")


def _motion(rows: list[int], samples: dict[int, NDArray[Any]], sizes: dict[int, float]) -> range:
    """Three neighbours that add up to gravity, and with them a gyroscope's three."""
    for first in rows:
        axes = range(first, first + 3)
        if not set(axes) <= set(rows):
            continue
        force = np.linalg.norm([samples[row] for row in axes], axis=0)
        low, usual, high = np.percentile(force, (25, 50, 75))
        if high - low > 0.2 * usual or not any(a <= usual <= b for a, b in _GRAVITY):
            continue
        for group, ratio in ((range(first, first + 6), 5), (axes, 10)):
            rest = [row for row in samples if row not in group]
            if not (rest and set(group) <= set(rows)):
                continue
            # An amplifier's offsets may add up alike, but then its other channels have some too.
            is_alone = usual > 100 and max(abs(samples[row].mean()) for row in rest) < usual / 50
            is_still = ratio * max(sizes[row] for row in group) < np.median(
                [sizes[n] for n in rest]
            )
            if is_still or (is_alone and group is axes):
                return group
    return range(0)


def _stretches(values: NDArray[Any], sfreq: float) -> NDArray[np.float64]:
    """(stretches, rows), from all over the column, with NaN for what is not finite."""
    length = min(max(round(_SECONDS * sfreq), 2), len(values))
    count = min(len(values) // length, _STRETCHES)
    starts = np.linspace(0, len(values) - length, count).astype(int)
    stretches = values[starts[:, None] + np.arange(length)].astype(float)
    return np.where(np.abs(stretches) < 1e100, stretches, np.nan)
