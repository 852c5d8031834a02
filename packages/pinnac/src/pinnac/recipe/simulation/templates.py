"""Real patients' median beats, split into the waves from which other rhythms are synthesised."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.lead import SFREQ
from pinnac.recipe.record import Record

_SAMPLES_BEFORE, _SAMPLES_AFTER = round(0.32 * SFREQ), round(0.56 * SFREQ)  # around the R peak
_MIN_BEATS, _MAX_BEATS = 5, 60  # in a median
_MIN_INTERVAL = 0.72  # seconds between beats, from which a P wave is clear of the last T wave
_MIN_QRS_SLOPE = 0.1  # as a share of the steepest slope


@dataclass(frozen=True, eq=False)
class Template:
    """Waves are (leads, samples) in mV at SFREQ. Each starts and ends at 0."""

    p_wave: Float64Array  # it ends where the QRS begins
    qrst: Float64Array
    qrs_seconds: float
    interval: float  # seconds between the beats that it was taken from


def extract_templates(
    records: Iterable[Record], label: str, rhythm: str | None
) -> Iterator[Template]:
    """One for each record that has enough beats with this ``label``, during ``rhythm``."""
    for record in records:
        onsets, intervals = record.onsets[1:-1], np.diff(record.onsets)
        chosen = (record.labels[1:-1] == label) & (intervals[1:] > _MIN_INTERVAL)
        chosen &= (onsets > 0.4) & (onsets < record.seconds - 0.6)
        if rhythm:
            chosen &= (record.rhythm_at(rhythm, onsets) > 0) & (intervals[:-1] > _MIN_INTERVAL)
        if chosen.sum() >= _MIN_BEATS:
            peaks = np.round(onsets[chosen][:_MAX_BEATS] * SFREQ).astype(int)
            beats = record.leads[:, peaks[:, None] + np.arange(-_SAMPLES_BEFORE, _SAMPLES_AFTER)]
            beat = np.median(np.nan_to_num(beats), axis=1).astype(float)
            yield _split_waves(beat, float(np.median(intervals[1:][chosen])))


def _split_waves(beat: Float64Array, interval: float) -> Template:
    slope = ndimage.uniform_filter1d(np.abs(np.gradient(beat, axis=1)).sum(axis=0), 5)
    start, stop = _SAMPLES_BEFORE - round(0.12 * SFREQ), _SAMPLES_BEFORE + round(0.13 * SFREQ)
    is_steep = slope[start:stop] > _MIN_QRS_SLOPE * slope[start:stop].max()
    # The QRS is the steep part around the R peak, with its flat turning points.
    regions = ndimage.label(ndimage.binary_closing(is_steep, np.ones(7)) | is_steep)[0]
    qrs = start + np.flatnonzero(regions == regions[slope[start:stop].argmax()])
    onset = qrs[0] - 4
    p_wave, qrst = _zero_ends(beat[:, :onset]), _zero_ends(beat[:, onset:])
    return Template(p_wave, qrst, len(qrs) / SFREQ, interval)


def _zero_ends(waves: Float64Array) -> Float64Array:
    """Subtract the straight line from each lead's first sample to its last."""
    return waves - np.linspace(waves[:, 0], waves[:, -1], waves.shape[1], axis=1)
