"""Artificial disturbances of EEG trials, with unit amplitude, for tests of robustness."""

import numpy as np

from physioprior.signals.processing.filters import Signals

_DRIFT_HZ = (0.1, 0.5)
_SPIKES_PER_SECOND = 1.0  # on each channel
_SPIKE_SECONDS = 0.008  # the standard deviation of the Gaussian pulse


def drift(shape: tuple[int, ...], sfreq: float, rng: np.random.Generator) -> Signals:
    """A slow sine of amplitude 1 on each channel, as from an electrode's changing polarisation."""
    per_channel = (*shape[:2], 1)
    freq, phase = rng.uniform(*_DRIFT_HZ, per_channel), rng.random(per_channel)
    return np.sin(2 * np.pi * (freq * np.arange(shape[2]) / sfreq + phase)).astype(np.float32)


def spikes(shape: tuple[int, ...], sfreq: float, rng: np.random.Generator) -> Signals:
    """Short pulses of height 1 and either sign, at random times, as from a muscle twitch."""
    out, times = np.zeros(shape, np.float32), np.arange(shape[2]) / sfreq
    for _ in range(max(round(_SPIKES_PER_SECOND * shape[2] / sfreq), 1)):
        centre = rng.choice(times, (*shape[:2], 1))
        sign = rng.choice((-1, 1), centre.shape)
        out += sign * np.exp(-0.5 * ((times - centre) / _SPIKE_SECONDS) ** 2)
    return out


DISTURBANCES = {"drift": drift, "spikes": spikes}
