"""Rhythms that few training patients have, made from those that they do have. Labels stay true."""

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array

Seconds = Float64Array

_ATRIAL_SHARE = (0.3, 0.85)
_P_WAVE = (0.03, 0.41)  # as shares of the window, which has the R peak in its middle
_FIBRILLATION_WAVES = (2.2, 4.5)  # cycles in a window: 4 to 8 Hz


def mostly_atrial(atrial: BoolArray, rng: np.random.Generator) -> BoolArray:
    """Which of a patient's beats to keep, so that the atrial ones are a large share or most.

    Some of the others are those that follow an atrial beat, and so come after a pause.
    """
    share, after_pause = rng.uniform(*_ATRIAL_SHARE), rng.random()
    wanted = atrial.sum() * (1 - share) / share
    follows = np.r_[False, atrial[:-1]] & ~atrial
    draws = rng.random((2, len(atrial)))
    return (
        atrial
        | (follows & (draws[0] * follows.sum() < after_pause * wanted))
        | (draws[1] * (~atrial).sum() < (1 - after_pause) * wanted)
    )


def with_fibrillation(
    signals: Float32Array, intervals: Seconds, sinus: BoolArray, rng: np.random.Generator
) -> tuple[Float32Array, Seconds]:
    """Consecutive beats with an episode of atrial fibrillation, whose early beats are not ectopic.

    During it the ``sinus`` beats come irregularly, and a ripple replaces their P wave.
    """
    count, samples = signals.shape
    first, last = np.sort(rng.uniform(-0.5, 1.5, 2) * count)
    during = sinus & (np.arange(count) >= first) & (np.arange(count) < last)
    if not during.any():
        return signals, intervals
    irregular = rng.uniform(0.5, 1) * rng.lognormal(0, rng.uniform(0.12, 0.32), count)
    factors = np.where(during, irregular, 1)

    start, end = (round(share * samples) for share in _P_WAVE)
    p_wave = signals[during, start:end].mean(axis=0)
    p_wave -= np.linspace(p_wave[0], p_wave[-1], end - start)
    cycles = rng.uniform(*_FIBRILLATION_WAVES, (during.sum(), 1)) * np.linspace(0, 1, samples)
    ripple = np.sin(2 * np.pi * (cycles + rng.random((during.sum(), 1))))
    signals = signals.copy()
    signals[during, start:end] -= p_wave
    signals[during] += rng.uniform(0, 0.4) * np.ptp(p_wave) * ripple
    return signals, intervals * np.c_[factors, np.r_[factors[1:], 1]]
