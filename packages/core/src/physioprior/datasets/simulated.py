"""Simulated motor imagery: left against right hand, or four classes in two sessions.

Each subject has a mu and a beta rhythm under C3 and under C4, which weaken after the cue, more so
opposite the imagined hand. They lie under 1/f background sources, stray alpha and sensor noise.
Subjects differ in the rhythms' place, frequency and size, in how far they desynchronise, and in
their electrodes' gains. The feet weaken a third pair of rhythms under Cz, and the tongue
strengthens all three. Between sessions the cap shifts, and gains and background change.
"""

import numpy as np
from numpy.typing import NDArray

from physioprior.datasets.request import BEFORE_CUE, SECONDS_BEFORE, Request
from physioprior.signals.arrays import Float64Array
from physioprior.signals.identifiers import select
from physioprior.signals.trials import Trials, concatenate

SUBJECTS = tuple(str(number) for number in range(1, 11))

_SFREQ = 128.0
_ROWS = {"FC": 1, "C": 0, "CP": -1}
_COLUMNS = {"5": -3, "3": -2, "1": -1, "z": 0, "2": 1, "4": 2, "6": 3}
HAND_AREAS = np.array([[-2.0, 0.0], [2.0, 0.0]])  # left and right, in electrode spacings
_FOOT_AREA = (0.0, 0.0)
_SESSIONS = (1, 2)
# How far each class weakens the rhythms of the left and the right hand area, and of the foot area
_DEPTHS = {
    "left_hand": (0.25, 1.0, 0.0),
    "right_hand": (1.0, 0.25, 0.0),
    "feet": (0.0, 0.0, 1.0),
    "tongue": (-0.5, -0.5, -0.5),
}


def load(request: Request) -> Trials:
    subjects = select("subject", request.subjects, SUBJECTS, "the simulated data")
    cued = request.view != BEFORE_CUE
    if request.form == "sessions":
        parts = [simulate_session(s, day, cued=cued) for s in subjects for day in _SESSIONS]
    elif request.form == "tasks":
        parts = [simulate_session(s, 1, trials=20, seconds=8.0, cued=cued) for s in subjects]
    else:
        parts = [simulate_subject(subject, cued=cued) for subject in subjects]
    trials = concatenate(parts)
    return trials if cued else trials.cropped(0, round(SECONDS_BEFORE * _SFREQ))


class Session:
    """Draws the parts of one session's trials."""

    sfreq = _SFREQ

    def __init__(self, seed: list[int], trials: int, seconds: float, columns: str) -> None:
        self.rng, self.trials = np.random.default_rng(seed), trials
        self.names = [row + column for row in _ROWS for column in columns]
        self.sites = np.array([(_COLUMNS[c], y) for y in _ROWS.values() for c in columns])
        self.samples = round(seconds * _SFREQ)
        self.hertz = np.fft.rfftfreq(self.samples, 1 / _SFREQ)

    def activity(self, sources: int, spectrum: Float64Array, drift: float) -> Float64Array:
        """(trials, sources, samples) of about unit size, which varies by ``drift`` per trial."""
        white = np.fft.rfft(self.rng.standard_normal((self.trials, sources, self.samples)))
        shaped = np.fft.irfft(white * spectrum / np.sqrt(np.mean(spectrum**2)), self.samples)
        return shaped * self.rng.lognormal(0, drift, (self.trials, sources, 1))

    def peak(self, centre: float, width: float) -> Float64Array:
        return np.exp(-0.5 * ((self.hertz - centre) / width) ** 2)

    def rhythms(self, mu: float, depth: Float64Array) -> Float64Array:
        """Mu and beta that lose ``depth`` (trials, sources) of their amplitude after the cue."""
        sources = depth.shape[1]
        onset = 1 / (1 + np.exp(-(np.arange(self.samples) / _SFREQ - 0.4) / 0.1))
        rhythms = self.rng.uniform(7, 12) * self.activity(sources, self.peak(mu, 1.5), 0.2)
        rhythms += self.rng.uniform(4, 7) * self.activity(sources, self.peak(2 * mu, 3.5), 0.2)
        return rhythms * (1 - depth[..., None] * onset)

    def on_scalp(self, places: Float64Array, sources: Float64Array) -> Float64Array:
        squared_distance = ((self.sites[:, None] - places) ** 2).sum(axis=-1)
        return (1 + squared_distance / 2.5) ** -1.5 @ sources

    def anywhere(self, count: int) -> Float64Array:
        return self.rng.uniform((-4, -3), (4, 3), (count, 2))

    def recorded(
        self,
        signals: Float64Array,
        mu: float,
        classes: NDArray[np.int64],
        subject: str,
        session: int,
    ) -> Trials:
        """The rhythms on the scalp, under background and noise."""
        rng, pink, alpha = self.rng, np.maximum(self.hertz, 1) ** -0.5, self.peak(mu - 0.5, 1.5)
        signals += self.on_scalp(self.anywhere(40), 7 * self.activity(40, pink, 0.2))
        signals += self.on_scalp(self.anywhere(4), 5 * self.activity(4, alpha, 0.4))
        signals += 1.5 * rng.standard_normal(signals.shape)
        signals *= rng.lognormal(0, 0.2) * rng.lognormal(0, 0.05, (len(self.sites), 1))
        return Trials(
            signals.astype(np.float32),
            _SFREQ,
            self.names,
            labels=np.array(list(_DEPTHS))[classes],
            subjects=np.full(self.trials, subject),
            sessions=np.full(self.trials, str(session)),
        )


def simulate_subject(
    subject: str,
    trials: int = 32,
    seconds: float = 2.0,
    columns: str = "31z24",
    *,
    cued: bool = True,
) -> Trials:
    """One subject's left- and right-hand trials, in µV. They depend on the subject alone."""
    recording = Session([20, int(subject)], trials, seconds, columns)
    rng = recording.rng
    hands = rng.permutation(np.arange(trials) % 2)
    depth = cued * rng.uniform(0.25, 0.75) * np.array(list(_DEPTHS.values()))[hands, :2]
    mu = rng.uniform(9, 12.5)
    rhythms = recording.rhythms(mu, depth)
    signals = recording.on_scalp(HAND_AREAS + rng.normal(0, 0.35, (2, 2)), rhythms)
    return recording.recorded(signals, mu, hands, subject, 1)


def simulate_session(
    subject: str, session: int, trials: int = 96, seconds: float = 3.0, *, cued: bool = True
) -> Trials:
    """One session of four classes, in µV."""
    person = np.random.default_rng([21, int(subject)])
    mu, depth = person.uniform(9, 12.5), cued * person.uniform(0.4, 0.8)
    places = np.vstack([HAND_AREAS, _FOOT_AREA]) + person.normal(0, 0.3, (3, 2))

    recording = Session([21, int(subject), session], trials, seconds, "31z24")
    classes = recording.rng.permutation(np.arange(trials) % len(_DEPTHS))
    rhythms = recording.rhythms(mu, depth * np.array(list(_DEPTHS.values()))[classes])
    signals = recording.on_scalp(places + recording.rng.normal(0, 0.1, 2), rhythms)
    return recording.recorded(signals, mu, classes, subject, session)
