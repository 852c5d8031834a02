"""A lead as the detector reads it, whatever its gain."""

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import Float32Array
from pinnac.ecg.networks.constants import STATE_STEP
from pinnac.features.percentiles import running_percentile

_NEAR, _WIDE = 15, 675  # state steps: 2 s and 90 s


def amplitude_envelope(samples: Float32Array) -> Float32Array:
    """(samples / STATE_STEP,): the size of the largest wave within a second or so."""
    peaks = np.abs(samples.reshape(-1, STATE_STEP).T, order="C").max(axis=0)
    return ndimage.uniform_filter1d(ndimage.maximum_filter1d(peaks, _NEAR), 5)


def normalise_amplitude(samples: Float32Array, usual: float | None = None) -> Float32Array:
    """(2, samples): against the waves nearby, and against the ``usual`` height or that of 90 s.

    The first follows a change of gain. The second tells that from a pause with P waves in it.
    """
    near = amplitude_envelope(samples)
    wide = running_percentile(near, 75, _WIDE) if usual is None else np.full_like(near, usual)
    wide = np.maximum(wide, 1e-3 * near.max() + 1e-20)
    near, wide = _between(np.maximum(near, wide / 50)), _between(wide)
    return np.array([3 * samples / near, np.arcsinh(4 * samples / wide)], np.float32)


def _between(steps: Float32Array) -> Float32Array:
    """For each sample, from the values in the middles of the steps."""
    ends = np.concatenate([steps[:1], steps, steps[-1:]])
    later = (np.arange(STATE_STEP, dtype=np.float32) + 0.5) / STATE_STEP
    samples = np.stack([ends[:-1], ends[1:]], axis=1) @ np.stack([1 - later, later])
    return samples.reshape(-1)[STATE_STEP // 2 : -STATE_STEP // 2]
