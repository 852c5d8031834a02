"""Real patients' median beats, split into the waves from which other rhythms are composed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.lead import SFREQ
from pinnac.recipe.record import Record

_BEFORE, _AFTER = round(0.32 * SFREQ), round(0.56 * SFREQ)  # samples around the QRS
_FEWEST, _MOST = 5, 60  # beats in a median
_CLEAR = 0.72  # seconds between beats, from which a P wave is clear of the last T wave
_QRS_SLOPE = 0.1  # of its steepest, below which the QRS has not begun


@dataclass(frozen=True, eq=False)
class Template:
    """Waves are (leads, samples) in mV at SFREQ. Each starts and ends at 0."""

    p_wave: Float64Array  # it ends where the QRS begins
    qrst: Float64Array
    qrs_seconds: float
    interval: float  # seconds between the beats that it was taken from


def templates(records: Iterable[Record], label: str, rhythm: str | None) -> Iterator[Template]:
    """One for each record that has enough beats with this ``label``, during ``rhythm``."""
    for record in records:
        onsets, intervals = record.onsets[1:-1], np.diff(record.onsets)
        chosen = (record.labels[1:-1] == label) & (intervals[1:] > _CLEAR)
        chosen &= (onsets > 0.4) & (onsets < record.seconds - 0.6)
        if rhythm:
            chosen &= (record.rhythm_at(rhythm, onsets) > 0) & (intervals[:-1] > _CLEAR)
        if chosen.sum() >= _FEWEST:
            marks = np.round(onsets[chosen][:_MOST] * SFREQ).astype(int)
            beats = record.leads[:, marks[:, None] + np.arange(-_BEFORE, _AFTER)]
            beat = np.median(np.nan_to_num(beats), axis=1).astype(float)
            yield _split(beat, float(np.median(intervals[1:][chosen])))


def _split(beat: Float64Array, interval: float) -> Template:
    slope = ndimage.uniform_filter1d(np.abs(np.gradient(beat, axis=1)).sum(axis=0), 5)
    first, last = _BEFORE - round(0.12 * SFREQ), _BEFORE + round(0.13 * SFREQ)
    is_steep = slope[first:last] > _QRS_SLOPE * slope[first:last].max()
    # The QRS is the steep part around the mark, with its flat turning points.
    parts = ndimage.label(ndimage.binary_closing(is_steep, np.ones(7)) | is_steep)[0]
    qrs = first + np.flatnonzero(parts == parts[slope[first:last].argmax()])
    onset = qrs[0] - 4
    return Template(
        _levelled(beat[:, :onset]), _levelled(beat[:, onset:]), len(qrs) / SFREQ, interval
    )


def _levelled(waves: Float64Array) -> Float64Array:
    return waves - np.linspace(waves[:, 0], waves[:, -1], waves.shape[1], axis=1)
