"""Normalising the amplitude of a lead, so that the networks' input is independent of its gain.

The shipped networks were trained on this input, so the constants here are part of the model.
"""

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import Float32Array
from pinnac.ecg.networks.constants import STATE_STEP
from pinnac.features.percentiles import running_percentile

_LOCAL_STEPS = 15  # 2 s
_REFERENCE_STEPS = 675  # 90 s


def amplitude_envelope(samples: Float32Array) -> Float32Array:
    """For each step, the smoothed height of the largest wave within about a second."""
    step_maxima = np.abs(samples.reshape(-1, STATE_STEP).T, order="C").max(axis=0)
    return ndimage.uniform_filter1d(ndimage.maximum_filter1d(step_maxima, _LOCAL_STEPS), 5)


def normalise_amplitude(samples: Float32Array, typical_height: float | None = None) -> Float32Array:
    """Scale the samples in two ways, as (2, samples).

    The first channel is divided by the local envelope, so it follows a change of gain. The second
    is divided by ``typical_height``, or else by the typical envelope over 90 s, so it distinguishes
    a change of gain from a pause with P waves.
    """
    local = amplitude_envelope(samples)
    if typical_height is None:
        reference = running_percentile(local, 75, _REFERENCE_STEPS)
    else:
        reference = np.full_like(local, typical_height)
    # These floors limit how much a nearly flat signal is amplified.
    reference = np.maximum(reference, 1e-3 * local.max() + 1e-20)
    local = np.maximum(local, reference / 50)
    by_local = 3 * samples / _upsample(local)
    by_reference = np.arcsinh(4 * samples / _upsample(reference))
    return np.array([by_local, by_reference], np.float32)


def _upsample(steps: Float32Array) -> Float32Array:
    """Interpolate linearly from the middles of the steps to every sample."""
    padded = np.concatenate([steps[:1], steps, steps[-1:]])
    fraction = (np.arange(STATE_STEP, dtype=np.float32) + 0.5) / STATE_STEP
    samples = np.stack([padded[:-1], padded[1:]], axis=1) @ np.stack([1 - fraction, fraction])
    return samples.reshape(-1)[STATE_STEP // 2 : -STATE_STEP // 2]
