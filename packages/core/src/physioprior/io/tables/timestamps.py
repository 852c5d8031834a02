"""From a column of timestamps to the seconds between rows, and rows that were written twice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float64Array

_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # in seconds
_UNIX_TIMES = (9e8, 4e9)  # seconds, from 1998 to 2096
_BLOCK, _OVERLAP = 2**20, 2**12  # rows


def steps_between(times: Float64Array) -> Float64Array | None:
    """In the column's own unit, with missing timestamps filled in. None if too few are left."""
    known = (times > -1e20) & (times < 1e20)
    if known.sum() > 2 and np.median(times[-9999:][known[-9999:]][-99:]) > _UNIX_TIMES[0]:
        known &= times > _UNIX_TIMES[0] / 10  # not yet set, or cut short with the file's last line
        known[-1] &= times[-1] > times[-2] / 2
    if known.sum() < 3:
        return None
    if known.all():
        return np.diff(times)
    rows = np.flatnonzero(known)
    steps = np.diff(np.interp(np.arange(len(times)), rows, times[rows] - times[rows[0]]))
    steps[: rows[0]] = steps[rows[-1] :] = np.median(steps[rows[0] : rows[-1]])
    return steps


def unix_unit(times: Float64Array, step: float) -> float | None:
    middle, (low, high) = abs(times[len(times) // 2]), _UNIX_TIMES
    # A longer step shows a counter of smaller units that happens to be as large.
    return next((u for u in _UNITS if low < middle * u < high and step * u <= 2.5), None)


def likeliest_unit(step: float, n_rows: int, slow: bool) -> float | None:
    """The one that gives a waveform's rate. ``slow`` says that the rows are no waveform's."""
    if (slow and step <= 5) or (1 / 4200 < step < 1 and n_rows * step < 2000):
        return 1.0  # in milliseconds, it would end within 2 s
    return next((u for u in _UNITS if 40 <= 1 / (u * step) <= 4200), None)


def repeated_rows(times: NDArray[Any], columns: Sequence[NDArray[Any]]) -> BoolArray:
    """Those with the timestamp and all the values of an earlier row."""
    repeated = np.zeros(len(times), bool)
    for start in range(0, len(times), _BLOCK):
        part = slice(max(start - _OVERLAP, 0), start + _BLOCK)
        if (np.diff(times[part]) <= 0).any():
            repeated[part] |= _repeated(times[part], [column[part] for column in columns])
    return repeated


def _repeated(times: NDArray[Any], columns: Sequence[NDArray[Any]]) -> BoolArray:
    """Rows of one packet are often equal by chance, so there only a long sequence counts."""
    values = pd.util.hash_pandas_object(
        pd.DataFrame(dict(enumerate(columns))), index=False
    ).to_numpy()
    rows = 31 * values + pd.util.hash_array(times)
    chance = max(np.mean(values == np.roll(values, lag)) for lag in range(2, 13))
    is_copy, shares_time = pd.Index(rows).duplicated(), pd.Index(times).duplicated()
    n_differing = np.sum(shares_time & ~is_copy)
    if 10 * n_differing <= min(shares_time.sum(), (~shares_time).sum()) and chance < 0.5:
        return is_copy  # each sample has its own timestamp
    length = int(np.log(1e-16) / np.log(np.clip(chance, 1e-8, 0.7))) + 1
    changes, found = values != np.roll(values, 1), np.zeros(len(rows), bool)
    if len(rows) < 4 * length:
        return found
    ones, weights = np.ones(length), pd.util.hash_array(np.arange(length)) | np.uint64(1)
    is_replayed = pd.Index(np.convolve(rows, weights, "valid")).duplicated()
    found |= np.convolve(is_replayed & (np.convolve(changes, ones, "valid") > length / 2), ones) > 0
    # Or each row came twice. A slow ramp's steps look like that, so it takes a longer run.
    ones = np.ones(2 * length)
    for half in (slice(0, None, 2), slice(1, None, 2)):
        is_doubled = np.convolve((rows == np.roll(rows, 1))[half], ones, "valid") == len(ones)
        is_doubled &= np.convolve(np.roll(changes, 1)[half], ones, "valid") > length
        found[half] |= np.convolve(is_doubled, ones) > 0
    # A smooth or humming signal repeats itself too, but then its packet has no surplus of rows.
    packets = pd.factorize(times, use_na_sentinel=False)[0]
    sizes, n_found = np.bincount(packets), np.bincount(packets, found)
    has_surplus = (sizes - n_found / 2 > np.quantile(sizes, 0.1)) | (2 * n_found >= sizes)
    return found & has_surplus[packets]
