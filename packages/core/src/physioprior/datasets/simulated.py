"""Simulated left- against right-hand motor imagery.

Each subject has a mu and a beta rhythm under C3 and under C4, which weaken after the cue, more so
opposite the imagined hand. They lie under 1/f background sources, stray alpha and sensor noise.
Subjects differ in the rhythms' place, frequency and size, in how far they desynchronise, and in
their electrodes' gains.
"""

import numpy as np
from numpy.typing import NDArray

from physioprior.datasets.request import Request
from physioprior.recordings.identifiers import select
from physioprior.recordings.trials import Trials, concatenate

SUBJECTS = tuple(str(number) for number in range(1, 11))

_SFREQ = 128.0
_ROWS = {"FC": 1, "C": 0, "CP": -1}
_COLUMNS = {"5": -3, "3": -2, "1": -1, "z": 0, "2": 1, "4": 2, "6": 3}
_HAND_AREAS = np.array([[-2.0, 0.0], [2.0, 0.0]])  # left and right, in electrode spacings

Floats = NDArray[np.float64]


def load(request: Request) -> Trials:
    subjects = select("subject", request.subjects, SUBJECTS, "the simulated data")
    return concatenate([simulate_subject(subject) for subject in subjects])


def simulate_subject(
    subject: str, trials: int = 32, seconds: float = 2.0, columns: str = "31z24"
) -> Trials:
    """One subject's trials, in µV. They depend on the subject's number alone."""
    rng = np.random.default_rng([20, int(subject)])
    names = [row + column for row in _ROWS for column in columns]
    sites = np.array([(_COLUMNS[column], y) for y in _ROWS.values() for column in columns])
    samples = round(seconds * _SFREQ)
    hertz = np.fft.rfftfreq(samples, 1 / _SFREQ)

    def activity(sources: int, spectrum: Floats, drift: float) -> Floats:
        """(trials, sources, samples) of about unit size, which varies by ``drift`` per trial."""
        white = np.fft.rfft(rng.standard_normal((trials, sources, samples)))
        shaped = np.fft.irfft(white * spectrum / np.sqrt(np.mean(spectrum**2)), samples)
        return shaped * rng.lognormal(0, drift, (trials, sources, 1))

    def peak(centre: float, width: float) -> Floats:
        return np.exp(-0.5 * ((hertz - centre) / width) ** 2)

    def on_scalp(places: Floats, sources: Floats) -> Floats:
        squared_distance = ((sites[:, None] - places) ** 2).sum(axis=-1)
        return (1 + squared_distance / 2.5) ** -1.5 @ sources

    def anywhere(count: int) -> Floats:
        return rng.uniform((-4, -3), (4, 3), (count, 2))

    hands = rng.permutation(np.arange(trials) % 2)  # 0 left, 1 right
    opposite = np.stack([hands == 1, hands == 0], axis=1)  # (trials, hemispheres)
    onset = 1 / (1 + np.exp(-(np.arange(samples) / _SFREQ - 0.4) / 0.1))
    depth = rng.uniform(0.25, 0.75) * np.where(opposite, 1.0, 0.25)
    remaining = 1 - depth[..., None] * onset  # share of the resting amplitude

    mu = rng.uniform(9, 12.5)
    rhythms = rng.uniform(7, 12) * activity(2, peak(mu, 1.5), 0.2)
    rhythms += rng.uniform(4, 7) * activity(2, peak(2 * mu, 3.5), 0.2)
    signals = on_scalp(_HAND_AREAS + rng.normal(0, 0.35, (2, 2)), rhythms * remaining)
    signals += on_scalp(anywhere(40), 7 * activity(40, np.maximum(hertz, 1) ** -0.5, 0.2))
    signals += on_scalp(anywhere(4), 5 * activity(4, peak(mu - 0.5, 1.5), 0.4))
    signals += 1.5 * rng.standard_normal(signals.shape)
    signals *= rng.lognormal(0, 0.2) * rng.lognormal(0, 0.05, (len(sites), 1))
    return Trials(
        signals.astype(np.float32),
        _SFREQ,
        names,
        labels=np.array(["left_hand", "right_hand"])[hands],
        subjects=np.full(trials, subject),
        sessions=np.full(trials, "1"),
    )
