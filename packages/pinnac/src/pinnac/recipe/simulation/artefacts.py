"""Noise and distortion from electrodes, muscles and devices, at the networks' sampling rate.

Amplitudes are relative to a QRS of height 1. The probabilities and ranges are heuristics.
"""

import numpy as np
from numpy.random import Generator

from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.noise import Noise
from pinnac.ecg.networks.constants import NETWORK_SFREQ
from pinnac.recipe.simulation.draws import log_uniform
from pinnac.recipe.simulation.waves import non_ecg_noise, oscillation


def random_noise(rng: Generator, noise: Noise, n_samples: int) -> Float64Array:
    """Recorded or simulated noise, with peaks of about 1."""
    if rng.random() < 0.3:
        return non_ecg_noise(rng, n_samples)
    kind = str(rng.choice(["em", "ma", "bw"], p=[0.55, 0.35, 0.1]))
    window = noise.sample_windows(kind, 1, n_samples, rng)[0].astype(float)
    return window / window.std() / 2.5 * rng.choice([-1, 1])


def noise_burst(rng: Generator, n_samples: int) -> Float64Array:
    """The envelope (n_samples,) of one burst of noise."""
    times = np.arange(n_samples) / NETWORK_SFREQ
    level = log_uniform(rng, 0.3, 8)
    centre = rng.uniform(0, times[-1])
    half_width = log_uniform(rng, 0.3, 3)  # seconds
    return level * np.exp(-(((times - centre) / half_width) ** 4))


def tremor(rng: Generator, n_leads: int, n_samples: int) -> Float64Array:
    """Rhythmic movement (n_leads, n_samples), which mimics a tachycardia but hides no beat."""
    times = np.arange(n_samples) / NETWORK_SFREQ
    centre = rng.uniform(0, times[-1])
    half_width = log_uniform(rng, 0.8, 4)  # seconds
    envelope = np.exp(-(((times - centre) / half_width) ** 4))
    wave = oscillation(rng, n_samples, 2.5, 7.5)
    wave += rng.uniform(0.1, 0.6) * non_ecg_noise(rng, n_samples)
    gains = log_uniform(rng, 0.15, 0.9) * rng.normal(0, 1, (n_leads, 1)).clip(-1.2, 1.2)
    return gains * envelope * wave


def electrode_pop(rng: Generator, n_samples: int) -> Float64Array:
    """A sudden step that decays exponentially."""
    elapsed = (np.arange(n_samples) - rng.uniform(0, n_samples)) / NETWORK_SFREQ
    height = rng.normal(0, 2)
    return height * (elapsed > 0) * np.exp(-np.abs(elapsed) / log_uniform(rng, 0.1, 0.5))


def simulate_device(rng: Generator, signal: Float64Array) -> Float64Array:
    """Apply a random device's filters, polarity and clipping."""
    frequencies = np.fft.rfftfreq(len(signal), 1 / NETWORK_SFREQ)
    response = (1 / (1 + (frequencies / 45) ** 8)).astype(complex)
    if rng.random() < 0.25:  # the low-pass filter of a device that samples slowly
        response /= 1 + (frequencies / log_uniform(rng, 14, 40)) ** 6
    if rng.random() < 0.25:  # a chest strap's high-pass filter
        response *= 1j * frequencies / (1j * frequencies + log_uniform(rng, 0.3, 4))
    response[0] = 0
    signal = np.fft.irfft(np.fft.rfft(signal) * response, len(signal)) * rng.choice([-1, 1])
    if rng.random() < 0.03:
        depth, height = rng.uniform(0.5, 1.5, 2)
        signal = signal.clip(-depth, height)
    return signal
