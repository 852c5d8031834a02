"""What electrodes, muscles and devices do to a training strip at the networks' rate."""

import numpy as np
from numpy.random import Generator

from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.noise import Noise
from pinnac.ecg.networks.constants import RATE
from pinnac.recipe.synthetic_waves import log_uniform, non_ecg_noise, oscillation


def random_noise(rng: Generator, noise: Noise, samples: int) -> Float64Array:
    """Recorded or simulated noise, with peaks of about 1."""
    if rng.random() < 0.3:
        return non_ecg_noise(rng, samples)
    kind = str(rng.choice(["em", "ma", "bw"], p=[0.55, 0.35, 0.1]))
    window = noise.windows(kind, 1, samples, rng)[0].astype(float)
    return window / window.std() / 2.5 * rng.choice([-1, 1])


def noise_burst(rng: Generator, samples: int) -> Float64Array:
    """The level of noise over time, against waves of height 1."""
    times = np.arange(samples) / RATE
    level, middle, seconds = (
        log_uniform(rng, 0.3, 8),
        rng.uniform(0, times[-1]),
        log_uniform(rng, 0.3, 3),
    )
    return level * np.exp(-(((times - middle) / seconds) ** 4))


def tremor(rng: Generator, leads: int, samples: int) -> Float64Array:
    """(leads, samples): rhythmic movement, which mimics a tachycardia but hides no beat."""
    times = np.arange(samples) / RATE
    burst = np.exp(-(((times - rng.uniform(0, times[-1])) / log_uniform(rng, 0.8, 4)) ** 4))
    wave = oscillation(rng, samples, 2.5, 7.5) + rng.uniform(0.1, 0.6) * non_ecg_noise(rng, samples)
    return log_uniform(rng, 0.15, 0.9) * rng.normal(0, 1, (leads, 1)).clip(-1.2, 1.2) * burst * wave


def electrode_pop(rng: Generator, samples: int) -> Float64Array:
    since = (np.arange(samples) - rng.uniform(0, samples)) / RATE
    return rng.normal(0, 2) * (since > 0) * np.exp(-np.abs(since) / log_uniform(rng, 0.1, 0.5))


def simulate_device(rng: Generator, signal: Float64Array) -> Float64Array:
    """Slow sampling, a strap's high-pass filter, clipping, and either polarity."""
    hertz = np.fft.rfftfreq(len(signal), 1 / RATE)
    gains = (1 / (1 + (hertz / 45) ** 8)).astype(complex)
    if rng.random() < 0.25:
        gains /= 1 + (hertz / log_uniform(rng, 14, 40)) ** 6
    if rng.random() < 0.25:
        gains *= 1j * hertz / (1j * hertz + log_uniform(rng, 0.3, 4))
    gains[0] = 0
    signal = np.fft.irfft(np.fft.rfft(signal) * gains, len(signal)) * rng.choice([-1, 1])
    return signal.clip(*rng.uniform(0.5, 1.5, 2) * [-1, 1]) if rng.random() < 0.03 else signal
