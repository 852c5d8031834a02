"""Recorded or simulated noise, and adding it to beats at a stated signal-to-noise ratio."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float32Array, Float64Array

NOISE_KINDS = ("em", "ma", "bw")  # electrode motion, muscle artefact, baseline wander
# Each simulated spectrum is flat between two corners in Hz, and falls with this exponent above.
_SPECTRA = {"em": (0.5, 3.0, 1.7), "ma": (0.5, 40.0, 1.5), "bw": (0.05, 0.4, 1.5)}


@dataclass(frozen=True, eq=False)
class Noise:
    """`records` maps each kind of noise to (channels, samples) at `sfreq` Hz, in any unit."""

    records: Mapping[str, Float32Array]
    sfreq: float

    def for_training(self) -> "Noise":
        """Keep the first half of each record."""
        return Noise({k: r[:, : r.shape[1] // 2] for k, r in self.records.items()}, self.sfreq)

    def for_testing(self) -> "Noise":
        """Keep the second half of each record."""
        return Noise({k: r[:, r.shape[1] // 2 :] for k, r in self.records.items()}, self.sfreq)

    def resample(self, sfreq: float) -> "Noise":
        """Resample the records to `sfreq` Hz."""
        from scipy import signal  # it takes a second to import

        if sfreq == self.sfreq:
            return self
        up, down = Fraction(sfreq / self.sfreq).limit_denominator(1000).as_integer_ratio()
        records = {k: signal.resample_poly(r, up, down, axis=1) for k, r in self.records.items()}
        return Noise(records, sfreq)

    def sample_windows(
        self, kind: str, count: int, length: int, rng: np.random.Generator
    ) -> Float32Array:
        """Draw (count, length) from random channels and times."""
        record = self.records[kind]
        if record.shape[1] < length:
            raise InputError(f"The noise record {kind} is shorter than a beat. Use a longer one.")
        views = sliding_window_view(record, length, axis=1)  # (channels, starts, length)
        channels = rng.integers(len(views), size=count)
        return views[channels, rng.integers(views.shape[1], size=count)]

    def fingerprint(self) -> str:
        content = b"".join(kind.encode() + r.tobytes() for kind, r in self.records.items())
        return hashlib.sha256(content + repr(self.sfreq).encode()).hexdigest()


def add_noise(
    beats: Float32Array, noise: Float32Array, snr_db: float | Float64Array
) -> Float32Array:
    """Add `noise` to `beats`, both (beats, samples), at one SNR for all or one for each beat.

    The SNR is the ratio of the two variances within the beat's window.
    """
    centred = noise - noise.mean(axis=1, keepdims=True)
    noise_std = np.sqrt(np.einsum("bs,bs->b", centred, centred) / centred.shape[1])
    gain = beats.std(axis=1) / np.maximum(noise_std, 1e-12) * 10 ** (-np.asarray(snr_db) / 20)
    centred *= gain.astype(np.float32)[:, None]
    return np.add(centred, beats, out=centred)


def simulated_noise(sfreq: float, seed: int, seconds: float = 600) -> Noise:
    """Gaussian noise with roughly the spectra of the three recorded kinds."""
    rng = np.random.default_rng([22, seed])
    n_samples = round(seconds * sfreq)
    freqs = np.fft.rfftfreq(n_samples, 1 / sfreq)
    records = {}
    for kind, (low, high, exponent) in _SPECTRA.items():
        spectrum = freqs / np.hypot(freqs, low) * np.hypot(1, freqs / high) ** -exponent
        white = np.fft.rfft(rng.standard_normal((1, n_samples)))
        records[kind] = np.fft.irfft(white * spectrum, n_samples).astype(np.float32)
    return Noise(records, sfreq)
