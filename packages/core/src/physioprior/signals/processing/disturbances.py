"""Artificial disturbances of EEG trials, sized in standard deviations of the trial."""

import numpy as np

from physioprior.signals.processing.filters import Signals

_DRIFT_HZ = (0.1, 0.5)
_SPIKES_A_SECOND, _SPIKE_SECONDS = 1.0, 0.008  # on each channel; the pulse's standard deviation


def drift(shape: tuple[int, ...], sfreq: float, rng: np.random.Generator) -> Signals:
    """A slow sine of amplitude 1 on each channel, as from an electrode's changing polarisation."""
    hertz, phase = rng.uniform(*_DRIFT_HZ, (*shape[:2], 1)), rng.random((*shape[:2], 1))
    return np.sin(2 * np.pi * (hertz * np.arange(shape[2]) / sfreq + phase)).astype(np.float32)


def spikes(shape: tuple[int, ...], sfreq: float, rng: np.random.Generator) -> Signals:
    """Short pulses of height 1 and either sign, at random times, as from a muscle's spasm."""
    out, times = np.zeros(shape, np.float32), np.arange(shape[2]) / sfreq
    for _ in range(max(round(_SPIKES_A_SECOND * shape[2] / sfreq), 1)):
        centre, sign = rng.choice(times, (*shape[:2], 1)), rng.choice((-1, 1), (*shape[:2], 1))
        out += sign * np.exp(-0.5 * ((times - centre) / _SPIKE_SECONDS) ** 2)
    return out


DISTURBANCES = {"drift": drift, "spikes": spikes}
