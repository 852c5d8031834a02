"""Simulated motor imagery: left against right hand, or four classes in two sessions.

Each subject has a mu and a beta rhythm under C3 and under C4. They weaken after the cue (ERD), most
on the side opposite the imagined hand. They are mixed with 1/f background sources, unrelated alpha
and sensor noise. Subjects differ in the position, frequency and amplitude of the rhythms, in their
ERD, and in their electrodes' gains. Imagining the feet weakens a third pair of rhythms under Cz,
and imagining the tongue strengthens all three pairs. Between sessions the cap shifts, and the gains
and the background change.

Amplitudes are in µV, and positions in electrode spacings from Cz. The numbers are heuristics, and
were not fitted to recordings. The order of the random draws determines the data.
"""

import numpy as np

from physioprior.datasets.request import BEFORE_CUE, SECONDS_BEFORE, Request
from physioprior.signals.arrays import Float64Array, IndexArray
from physioprior.signals.trials import Trials, concatenate_trials

SFREQ = 128.0
HAND_AREAS = np.array([[-2.0, 0.0], [2.0, 0.0]])  # (x, y) of the left and the right one
FOOT_AREA = (0.0, 0.0)
MU_RANGE = (9, 12.5)  # Hz; each subject's mu frequency is drawn from it

_SUBJECTS = [str(number) for number in range(1, 11)]
_ROW_Y = {"FC": 1, "C": 0, "CP": -1}
_COLUMN_X = {"5": -3, "3": -2, "1": -1, "z": 0, "2": 1, "4": 2, "6": 3}
_CLASSES = np.array(["left_hand", "right_hand", "feet", "tongue"])
# For each class, the relative ERD of the left hand area, the right hand area and the foot area
_RELATIVE_ERD = np.array([[0.25, 1, 0], [1, 0.25, 0], [0, 0, 1], [-0.5, -0.5, -0.5]])


def load(request: Request) -> Trials:
    subjects = request.choose("subject", _SUBJECTS, "the simulated data")
    cued = request.view != BEFORE_CUE
    if request.form == "sessions":
        parts = [_four_classes(s, session, 96, 3.0, cued) for s in subjects for session in (1, 2)]
    elif request.form == "tasks":
        parts = [_four_classes(subject, 1, 20, 8.0, cued) for subject in subjects]
    else:
        parts = [simulate_subject(subject, cued=cued) for subject in subjects]
    trials = concatenate_trials(parts)
    return trials if cued else trials.crop(0, round(SECONDS_BEFORE * SFREQ))


class SessionSimulator:
    """Draws the sources of one session, and mixes them into trials.

    The cap has the rows FC, C and CP, and the `columns` that end their names, such as `"3z4"`.
    """

    def __init__(self, seed: list[int], n_trials: int, seconds: float, columns: str) -> None:
        self.rng = np.random.default_rng(seed)
        self.n_trials, self.n_samples = n_trials, round(seconds * SFREQ)
        self.ch_names = [row + column for row in _ROW_Y for column in columns]
        self.electrodes = np.array([(_COLUMN_X[c], y) for y in _ROW_Y.values() for c in columns])
        self.freqs = np.fft.rfftfreq(self.n_samples, 1 / SFREQ)

    def draw_classes(self, n_classes: int) -> IndexArray:
        """Draw each trial's class, with the classes balanced."""
        return self.rng.permutation(np.arange(self.n_trials) % n_classes)

    def draw_rhythms(self, mu_freq: float, erd: Float64Array) -> Float64Array:
        """Draw mu and beta, which lose the fraction `erd` (trials, sources) of their amplitude."""
        n_sources = erd.shape[1]
        mu_spectrum, beta_spectrum = self._peak(mu_freq, 1.5), self._peak(2 * mu_freq, 3.5)
        mu = self.rng.uniform(7, 12) * self._coloured_noise(n_sources, mu_spectrum, 0.2)
        beta = self.rng.uniform(4, 7) * self._coloured_noise(n_sources, beta_spectrum, 0.2)
        times = np.arange(self.n_samples) / SFREQ
        onset = 1 / (1 + np.exp(-(times - 0.4) / 0.1))  # half of the ERD is reached at 0.4 s
        return (mu + beta) * (1 - erd[..., None] * onset)

    def project(self, positions: Float64Array, sources: Float64Array) -> Float64Array:
        """Mix sources (trials, sources, samples) at `positions` (sources, 2) into the channels."""
        squared_distance = ((self.electrodes[:, None] - positions) ** 2).sum(axis=-1)
        return (1 + squared_distance / 2.5) ** -1.5 @ sources

    def to_trials(
        self, signals: Float64Array, mu_freq: float, classes: IndexArray, subject: str, session: int
    ) -> Trials:
        """Add background activity and sensor noise to `signals`, and apply the channels' gains."""
        rng = self.rng
        pink, alpha = np.maximum(self.freqs, 1) ** -0.5, self._peak(mu_freq - 0.5, 1.5)
        for n_sources, amplitude, spectrum, variation in ((40, 7, pink, 0.2), (4, 5, alpha, 0.4)):
            positions = rng.uniform((-4, -3), (4, 3), (n_sources, 2))
            sources = amplitude * self._coloured_noise(n_sources, spectrum, variation)
            signals += self.project(positions, sources)
        signals += 1.5 * rng.standard_normal(signals.shape)
        signals *= rng.lognormal(0, 0.2) * rng.lognormal(0, 0.05, (len(self.ch_names), 1))
        return Trials(
            signals.astype(np.float32),
            SFREQ,
            self.ch_names,
            labels=_CLASSES[classes],
            subjects=np.full(self.n_trials, subject),
            sessions=np.full(self.n_trials, str(session)),
        )

    def _coloured_noise(self, count: int, spectrum: Float64Array, variation: float) -> Float64Array:
        """Draw (trials, count, samples) with an RMS near 1, times a log-normal gain per trial."""
        white = np.fft.rfft(self.rng.standard_normal((self.n_trials, count, self.n_samples)))
        coloured = np.fft.irfft(white * spectrum / np.sqrt(np.mean(spectrum**2)), self.n_samples)
        return coloured * self.rng.lognormal(0, variation, (self.n_trials, count, 1))

    def _peak(self, centre: float, width: float) -> Float64Array:
        """A Gaussian amplitude spectrum. Both arguments are in Hz."""
        return np.exp(-0.5 * ((self.freqs - centre) / width) ** 2)


def simulate_subject(
    subject: str,
    n_trials: int = 32,
    seconds: float = 2.0,
    columns: str = "31z24",
    *,
    cued: bool = True,
) -> Trials:
    """Simulate left- and right-hand trials, seeded by the subject. Uncued trials have no ERD."""
    simulator = SessionSimulator([20, int(subject)], n_trials, seconds, columns)
    rng = simulator.rng
    hands = simulator.draw_classes(2)
    erd = cued * rng.uniform(0.25, 0.75) * _RELATIVE_ERD[hands, :2]
    mu_freq = rng.uniform(*MU_RANGE)
    rhythms = simulator.draw_rhythms(mu_freq, erd)
    signals = simulator.project(HAND_AREAS + rng.normal(0, 0.35, (2, 2)), rhythms)
    return simulator.to_trials(signals, mu_freq, hands, subject, 1)


def _four_classes(subject: str, session: int, n_trials: int, seconds: float, cued: bool) -> Trials:
    subject_rng = np.random.default_rng([21, int(subject)])
    mu_freq = subject_rng.uniform(*MU_RANGE)
    erd_strength = cued * subject_rng.uniform(0.4, 0.8)
    positions = np.vstack([HAND_AREAS, FOOT_AREA]) + subject_rng.normal(0, 0.3, (3, 2))

    simulator = SessionSimulator([21, int(subject), session], n_trials, seconds, "31z24")
    classes = simulator.draw_classes(len(_CLASSES))
    rhythms = simulator.draw_rhythms(mu_freq, erd_strength * _RELATIVE_ERD[classes])
    cap_shift = simulator.rng.normal(0, 0.1, 2)
    signals = simulator.project(positions + cap_shift, rhythms)
    return simulator.to_trials(signals, mu_freq, classes, subject, session)
