"""Runs of training beats, changed anew each time so that they stand for other patients."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from physioprior.signals.processing.noise import Noise
from pinnac.features import sequence_rows as row
from pinnac.features.sequence_rows import BEFORE, POINTS, RUN, TIMES, USUAL, WAVE
from pinnac.tuned.rare_rhythms import mostly_atrial
from pinnac.tuned.sequence.rhythm_augmentation import RhythmAugmenter
from pinnac.tuned.sequence.run import UNKNOWN, Run

_HERTZ = np.fft.rfftfreq(POINTS, 1 / row.RATE)
_MIXTURE = {"em": 0.5, "ma": 0.4, "bw": 0.1}


class RunSampler:
    """Draws from ``stretches``, and more often where they have rare beats."""

    def __init__(
        self, stretches: list[Run], classes: NDArray[Any], noise: Noise, rng: Generator
    ) -> None:
        self.stretches, self.noise, self.rng = stretches, noise.at(row.RATE), rng
        self.augmenter = RhythmAugmenter(stretches, classes, rng)
        self._rare = [
            np.flatnonzero(s.targets != np.bincount(s.targets).argmax()) for s in stretches
        ]
        shares = np.array(
            [
                np.sqrt(len(s)) * (3 + np.log1p(len(r)))
                for s, r in zip(stretches, self._rare, strict=True)
            ]
        )
        self._shares = shares.cumsum() / shares.sum()

    def draw(self) -> Run:
        rng, augmenter = self.rng, self.augmenter
        which = min(int(np.searchsorted(self._shares, rng.random())), len(self.stretches) - 1)
        whole, rare = self.stretches[which], self._rare[which]
        atrial = np.isin(whole.targets, augmenter.atrial)
        is_thinned = atrial.sum() >= 20 and rng.random() < 0.15
        beats = np.flatnonzero(mostly_atrial(atrial, rng)) if is_thinned else np.arange(len(whole))
        length = RUN if rng.random() < 0.7 else int(rng.integers(8, RUN))
        is_aimed = len(rare) and not is_thinned and rng.random() < 0.3
        middle = rng.choice(rare) if is_aimed else rng.integers(len(beats))
        first = int(np.clip(middle - rng.integers(length), 0, max(len(beats) - length, 0)))
        run = whole[beats[first : first + length]]
        if (
            np.isin(run.targets, augmenter.atrial).mean() > 0.9
        ):  # nothing here tells it from exercise
            run.targets[:] = UNKNOWN
        if is_thinned:
            augmenter.with_slow_sinus(run)
        elif rng.random() < 0.1:
            augmenter.with_fibrillation(run)
        elif rng.random() < 0.06:
            augmenter.with_flutter(run)
        elif rng.random() < 0.06:
            augmenter.with_atrial_tachycardia(run)
        elif rng.random() < 0.33:
            augmenter.with_changing_rate(run)
        if rng.random() < 0.15:
            augmenter.with_other_conduction(run)
        if rng.random() < 0.15:
            augmenter.with_ectopic_beats(run)
        if is_thinned or length < RUN or rng.random() < 0.15:
            run.by_itself()
        if augmenter.donors and rng.random() < 0.05:
            augmenter.with_ventricular_tachycardia(run)
        return run

    def through_a_device(self, run: Run, noisy_share: float, liberty: float = 1) -> None:
        """Another pace, band, gain, polarity and noise. Less ``liberty`` keeps the rhythm truer."""
        rng, rows, count = self.rng, run.rows, len(run)
        width = rng.normal(0, 0.09 * liberty)
        mapping = np.sinc((TIMES * np.exp(-width) - TIMES[:, None]) * row.RATE)
        gains = np.full(len(_HERTZ), rng.choice([-1, 1]) * rng.lognormal(0, 0.15), complex)
        if rng.random() < 0.3:
            gains /= 1 + (_HERTZ / rng.uniform(18, 45)) ** 4
        if rng.random() < 0.25 * liberty:
            gains *= 1j * _HERTZ / (1j * _HERTZ + rng.uniform(0.2, 2.5))
        mapping = np.fft.irfft(np.fft.rfft(mapping) * gains, POINTS).astype(np.float32)
        waves, usual = rows[:, WAVE] @ mapping, rows[:, USUAL] @ mapping
        if rng.random() < 0.3:  # a peak that is placed a little early or late
            waves += rng.normal(0, 0.3, (count, 1)) * np.gradient(waves, axis=1)
        if rng.random() < noisy_share:
            shares = np.array([_MIXTURE[kind] for kind in self.noise.records])
            kind = str(rng.choice(list(self.noise.records), p=shares / shares.sum()))
            noise = self.noise.windows(kind, count, POINTS, rng)
            noise -= noise.mean(axis=1, keepdims=True)
            course = np.interp(np.arange(count) / 6, np.arange(RUN), rng.normal(0, 0.8, RUN))
            level = np.exp(rng.uniform(np.log(0.008), np.log(0.09)) + course)[:, None]
            waves += level * noise / (noise.std() + 1e-9)
        rows[:, WAVE], rows[:, USUAL] = waves, usual
        timing = rows[:, BEFORE : row.STRETCH]
        depth, middle = rng.lognormal(0, 0.12 * liberty), rows[:, [row.MEDIAN]]
        timing[:] = middle + depth * (timing - middle) + liberty * (width + rng.normal(0, 0.08))
