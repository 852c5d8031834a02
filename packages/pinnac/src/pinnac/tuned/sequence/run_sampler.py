"""Random runs of training beats, augmented so that they stand for other patients.

The probabilities and ranges are heuristics.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.processing.noise import Noise
from pinnac.features import sequence_rows as row
from pinnac.features.sequence_rows import DOMINANT, N_POINTS, RR_BEFORE, RUN_LENGTH, TIMES, WAVE
from pinnac.tuned.rare_rhythms import thin_to_mostly_atrial
from pinnac.tuned.sequence.rhythm_augmentation import RhythmAugmenter
from pinnac.tuned.sequence.run import UNKNOWN, Run

_FREQUENCIES = np.fft.rfftfreq(N_POINTS, 1 / row.RATE)  # Hz
_NOISE_SHARES = {"em": 0.5, "ma": 0.4, "bw": 0.1}  # electrode motion, muscle, baseline wander
_MIN_ATRIAL_BEATS = 20  # of a segment that may be thinned
_MIN_RUN_LENGTH = 8  # beats


class RunSampler:
    """Draws runs from ``segments``, and more often where they have rare beats."""

    def __init__(
        self, segments: list[Run], classes: NDArray[Any], noise: Noise, rng: Generator
    ) -> None:
        self.segments, self.noise, self.rng = segments, noise.resample(row.RATE), rng
        self.augmenter = RhythmAugmenter(segments, classes, rng)
        self._rare_beats = [
            np.flatnonzero(segment.targets != np.bincount(segment.targets).argmax())
            for segment in segments
        ]
        weights = np.array(
            [
                np.sqrt(len(segment)) * (3 + np.log1p(len(rare)))
                for segment, rare in zip(segments, self._rare_beats, strict=True)
            ]
        )
        self._cumulative_shares = weights.cumsum() / weights.sum()

    def draw(self) -> Run:
        """A copy of some consecutive beats, often with a changed rhythm."""
        rng, augmenter = self.rng, self.augmenter
        index = int(np.searchsorted(self._cumulative_shares, rng.random()))
        index = min(index, len(self.segments) - 1)
        segment, rare = self.segments[index], self._rare_beats[index]

        atrial = np.isin(segment.targets, augmenter.atrial)
        is_thinned = atrial.sum() >= _MIN_ATRIAL_BEATS and rng.random() < 0.15
        if is_thinned:
            beats = np.flatnonzero(thin_to_mostly_atrial(atrial, rng))
        else:
            beats = np.arange(len(segment))
        length = (
            RUN_LENGTH if rng.random() < 0.7 else int(rng.integers(_MIN_RUN_LENGTH, RUN_LENGTH))
        )
        has_rare_beat = len(rare) and not is_thinned and rng.random() < 0.3
        anchor = rng.choice(rare) if has_rare_beat else rng.integers(len(beats))
        start = int(np.clip(anchor - rng.integers(length), 0, max(len(beats) - length, 0)))
        run = segment[beats[start : start + length]]

        # A run of atrial beats alone cannot be told from sinus tachycardia.
        if np.isin(run.targets, augmenter.atrial).mean() > 0.9:
            run.targets[:] = UNKNOWN
        self._augment_rhythm(run, is_thinned, is_short=length < RUN_LENGTH)
        return run

    def _augment_rhythm(self, run: Run, is_thinned: bool, is_short: bool) -> None:
        rng, augmenter = self.rng, self.augmenter
        if is_thinned:
            augmenter.slow_sinus_rate(run)
        elif rng.random() < 0.1:
            augmenter.add_fibrillation(run)
        elif rng.random() < 0.06:
            augmenter.add_flutter(run)
        elif rng.random() < 0.06:
            augmenter.add_atrial_tachycardia(run)
        elif rng.random() < 0.33:
            augmenter.vary_rate(run)
        if rng.random() < 0.15:
            augmenter.change_conduction(run)
        if rng.random() < 0.15:
            augmenter.add_ectopic_beats(run)
        if is_thinned or is_short or rng.random() < 0.15:
            run.update_dominant_beat()
        if augmenter.donors and rng.random() < 0.05:
            augmenter.add_ventricular_tachycardia(run)

    def simulate_device(self, run: Run, noise_probability: float, strength: float = 1) -> None:
        """Change the run's time scale, band, gain, polarity and noise, in place.

        A lower ``strength`` keeps the wave widths and the rhythm closer to the original.
        """
        rng, rows = self.rng, run.rows
        log_stretch = rng.normal(0, 0.09 * strength)
        transform = self._random_filter(log_stretch, strength)
        waves, dominant = rows[:, WAVE] @ transform, rows[:, DOMINANT] @ transform
        if rng.random() < 0.3:  # R peaks that are placed a little early or late
            waves += rng.normal(0, 0.3, (len(run), 1)) * np.gradient(waves, axis=1)
        if rng.random() < noise_probability:
            waves += self._random_noise(len(run))
        rows[:, WAVE], rows[:, DOMINANT] = waves, dominant

        log_intervals, median = rows[:, RR_BEFORE : row.SEGMENT], rows[:, [row.RR_MEDIAN]]
        variability = rng.lognormal(0, 0.12 * strength)
        slowing = strength * (log_stretch + rng.normal(0, 0.08))
        log_intervals[:] = median + variability * (log_intervals - median) + slowing

    def _random_filter(self, log_stretch: float, strength: float) -> Float32Array:
        """A matrix (N_POINTS, N_POINTS) that stretches beats in time, scales and filters them."""
        rng = self.rng
        resampling = np.sinc((TIMES * np.exp(-log_stretch) - TIMES[:, None]) * row.RATE)
        response = np.full(len(_FREQUENCIES), rng.choice([-1, 1]) * rng.lognormal(0, 0.15), complex)
        if rng.random() < 0.3:  # low-pass
            response /= 1 + (_FREQUENCIES / rng.uniform(18, 45)) ** 4
        if rng.random() < 0.25 * strength:  # high-pass
            response *= 1j * _FREQUENCIES / (1j * _FREQUENCIES + rng.uniform(0.2, 2.5))
        return np.fft.irfft(np.fft.rfft(resampling) * response, N_POINTS).astype(np.float32)

    def _random_noise(self, n_beats: int) -> Float64Array:
        """Noise (beats, N_POINTS) of one kind, whose level drifts over about six beats."""
        rng = self.rng
        shares = np.array([_NOISE_SHARES[kind] for kind in self.noise.records])
        kind = str(rng.choice(list(self.noise.records), p=shares / shares.sum()))
        noise = self.noise.sample_windows(kind, n_beats, N_POINTS, rng)
        noise -= noise.mean(axis=1, keepdims=True)
        drift = np.interp(
            np.arange(n_beats) / 6, np.arange(RUN_LENGTH), rng.normal(0, 0.8, RUN_LENGTH)
        )
        level = np.exp(rng.uniform(np.log(0.008), np.log(0.09)) + drift)[:, None]
        return level * noise / (noise.std() + 1e-9)
