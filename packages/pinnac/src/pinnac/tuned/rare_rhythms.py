"""Rare rhythms, simulated from the training patients' beats. The beats' labels stay valid."""

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array

_ATRIAL_SHARE = (0.3, 0.85)  # of the beats that are left after thinning
_P_WAVE = (0.03, 0.41)  # as shares of the window, which has the R peak in its middle
_F_WAVE_CYCLES = (2.2, 4.5)  # in a window: 4 to 8 Hz


def thin_to_mostly_atrial(atrial: BoolArray, rng: np.random.Generator) -> BoolArray:
    """Which of a patient's beats to keep, so that the atrial ones are a large share or most.

    Some of the other kept beats follow an atrial beat, and so come after a pause.
    """
    atrial_share = rng.uniform(*_ATRIAL_SHARE)
    after_pause_share = rng.random()
    n_others = atrial.sum() * (1 - atrial_share) / atrial_share
    follows_atrial = np.r_[False, atrial[:-1]] & ~atrial
    draws = rng.random((2, len(atrial)))
    after_pause = follows_atrial & (draws[0] * follows_atrial.sum() < after_pause_share * n_others)
    anywhere = draws[1] * (~atrial).sum() < (1 - after_pause_share) * n_others
    return atrial | after_pause | anywhere


def simulate_fibrillation(
    signals: Float32Array, intervals: Float64Array, sinus: BoolArray, rng: np.random.Generator
) -> tuple[Float32Array, Float64Array]:
    """Add an episode of atrial fibrillation, whose early beats are not ectopic.

    During it the ``sinus`` beats come irregularly, and f waves replace their P wave. ``signals``
    (beats, samples) and ``intervals`` (beats, 2), in seconds, are of consecutive beats.
    """
    n_beats, n_samples = signals.shape
    first, last = np.sort(rng.uniform(-0.5, 1.5, 2) * n_beats)
    in_episode = sinus & (np.arange(n_beats) >= first) & (np.arange(n_beats) < last)
    if not in_episode.any():
        return signals, intervals
    irregular = rng.uniform(0.5, 1) * rng.lognormal(0, rng.uniform(0.12, 0.32), n_beats)
    before_factors = np.where(in_episode, irregular, 1)
    after_factors = np.r_[before_factors[1:], 1]

    start, end = (round(share * n_samples) for share in _P_WAVE)
    p_wave = signals[in_episode, start:end].mean(axis=0)
    p_wave -= np.linspace(p_wave[0], p_wave[-1], end - start)
    cycles = rng.uniform(*_F_WAVE_CYCLES, (in_episode.sum(), 1)) * np.linspace(0, 1, n_samples)
    f_waves = np.sin(2 * np.pi * (cycles + rng.random((in_episode.sum(), 1))))
    signals = signals.copy()
    signals[in_episode, start:end] -= p_wave
    signals[in_episode] += rng.uniform(0, 0.4) * np.ptp(p_wave) * f_waves
    return signals, intervals * np.c_[before_factors, after_factors]
