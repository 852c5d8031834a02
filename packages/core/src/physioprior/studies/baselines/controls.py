"""Models that show what else a decoder could read, and how far physiology gets without labels."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.linear_model import RidgeClassifierCV
from sklearn.preprocessing import normalize

from physioprior._utils.errors import InputError
from physioprior.datasets.request import BEFORE_CUE, WHOLE_CAP
from physioprior.models.checks import encode_labels
from physioprior.models.estimator import Classifier
from physioprior.signals.arrays import Float64Array
from physioprior.signals.electrodes import contralateral_site, frontal_channels
from physioprior.signals.laterality import hand_indices
from physioprior.signals.processing.alignment import band_covariances, whitener
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.signals.processing.lateralisation import BAND, hand_areas, lateralisation
from physioprior.signals.trials import Trials
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier
from physioprior.studies.declarations import CONTROLS, Model, Table

_SLOW_RATE = 8.0  # Hz, which keeps what is below 4 Hz
_RIDGES = np.logspace(-1, 3, 9)
_WHOLE = 0.5  # the weight of the whole waveform, beside that of the difference between the sides
_MUSCLE = (40.0, 90.0)  # Hz
_BETWEEN_MAINS = ((0, 48), (52, 58), (62, np.inf))  # Hz
_HIGHEST = 0.48  # of the sampling rate


def eye_channels(trials: Trials) -> tuple[list[str], Signals]:
    """The names and signals of the EOG and of the electrodes nearest the eyes."""
    frontal = frontal_channels(trials.ch_names or ())
    parts = [trials.pick(frontal)] if frontal else []
    parts += [] if trials.eog is None else [trials.eog]
    if not parts:
        raise InputError("the data have no EOG, and no named electrode in front of the C row.")
    names = [name for part in parts for name in part.ch_names or ()]
    return names, np.concatenate([part.signals for part in parts], axis=1)


class _RidgeOnFeatures(Classifier):
    def fit(self, X: Trials, y: Any) -> Self:
        self.classes_, targets = encode_labels(y, len(X))
        self.ridge_ = RidgeClassifierCV(_RIDGES).fit(self._features(X), targets)
        return self

    def predict_proba(self, X: Trials) -> Float64Array:
        scores = self.ridge_.decision_function(self._features(X))  # near ±1 for a sure class
        return special.softmax(2 * (np.c_[-scores, scores] if scores.ndim == 1 else scores), axis=1)

    def _features(self, trials: Trials) -> Float64Array:
        raise NotImplementedError


class SlowActivityClassifier(_RidgeOnFeatures):
    """Ridge regression on the waveforms and powers below 4 Hz: near the eyes, or everywhere."""

    def __init__(self, eyes_only: bool = True) -> None:
        self.eyes_only = eyes_only

    def _features(self, trials: Trials) -> Float64Array:
        """Each waveform has unit length, so that no blink outweighs the other trials.

        A glance aside has opposite signs on the two sides of the head, and the far larger blink has
        not. So the sides' difference is a waveform of its own.
        """
        names, signals = (
            eye_channels(trials) if self.eyes_only else (trials.ch_names, trials.signals)
        )
        slow = Preprocessing(None, _SLOW_RATE).apply(signals, trials.sfreq).astype(float)
        sideways, sites = slow.copy(), list(names or ())
        for row, name in enumerate(sites):
            if (other := contralateral_site(name)) in sites:
                sideways[:, row] -= slow[:, sites.index(other)]
        powers = np.log(np.square(slow).sum(axis=2) + 1e-12) / (2 * np.sqrt(slow.shape[1]))
        whole, sideways = (normalize(x.reshape(len(x), -1)) for x in (slow, sideways))
        return np.c_[sideways, _WHOLE * whole, powers]


def muscle_band(trials: Trials) -> tuple[float, float]:
    highest = min(_MUSCLE[1], _HIGHEST * trials.sfreq)
    if highest < _MUSCLE[0] + 5:
        raise InputError(f"a rate of {trials.sfreq:g} Hz holds too little above 40 Hz.")
    return _MUSCLE[0], highest


class MuscleClassifier(TangentSpaceClassifier):
    def _band_of(self, trials: Trials) -> tuple[float, float]:
        return muscle_band(trials)


class MusclePowerClassifier(_RidgeOnFeatures):
    """Ridge regression on each channel's power above 40 Hz, which needs few trials.

    Noise that all channels share can hide one muscle, so it reads them whitened too.
    """

    def fit(self, X: Trials, y: Any) -> Self:
        self.whitener_ = whitener(self._covariances(X))
        return super().fit(X, y)

    def _features(self, trials: Trials) -> Float64Array:
        plain = self._covariances(trials)
        both = plain, self.whitener_ @ plain @ self.whitener_
        return np.log(np.hstack([np.einsum("icc->ic", matrices) for matrices in both]) + 1e-12)

    def _covariances(self, trials: Trials) -> Float64Array:
        low, high = muscle_band(trials)
        bands = [(max(low, start), min(high, stop)) for start, stop in _BETWEEN_MAINS]
        tapered = trials.signals - trials.signals.mean(axis=2, keepdims=True)
        tapered *= np.hanning(trials.shape[2]).astype(np.float32)
        return band_covariances(tapered, trials.sfreq, [(0, 1)], bands).sum(axis=(1, 2))


class ERDPatternClassifier(Classifier):
    """Names the hand opposite the weaker rhythms, and so never any other class.

    Of ``y`` it reads the classes' names alone. A person's centre comes from their trials in
    ``X_target``, or in ``calibrate``.
    """

    def fit(self, X: Trials, y: Any, X_target: Trials | None = None) -> Self:
        self.classes_, self.people_ = encode_labels(y, len(X))[0], X_target or X
        return self

    def calibrate(self, X: Trials, y: Any = None) -> Self:
        model = copy.copy(self)
        model.people_ = X
        return model

    def predict_proba(self, X: Trials) -> Float64Array:
        assert X.subjects is not None
        steps, (left, right) = Preprocessing(BAND, X.sfreq), hand_indices(self.classes_)
        probabilities = np.zeros((len(X), len(self.classes_)))
        for person in np.unique(X.subjects):
            is_person, known = X.subjects == person, self.people_[self.people_.subjects == person]
            signals = (steps.apply(trials.signals, X.sfreq) for trials in (X[is_person], known))
            leaning = lateralisation(next(signals), next(signals), X.ch_names)
            probabilities[is_person, left], probabilities[is_person, right] = special.expit(
                [leaning, -leaning]
            )
        return probabilities


def _has_hands(trials: Trials) -> None:
    assert trials.labels is not None
    hand_indices(np.unique(trials.labels))
    hand_areas(trials.ch_names)


ERD_PATTERN = Model(
    "erd-pattern",
    ERDPatternClassifier(),
    "No training: the hand opposite the side with less 8–30 Hz power, at C3, CP3, C4 and CP4.",
    sees_target=True,
    suits=_has_hands,
)
_ROWS = [
    Model(
        "eyes-only",
        SlowActivityClassifier(),
        "Ridge regression on what the EOG and the electrodes nearest the eyes hold below 4 Hz.",
        view=WHOLE_CAP,
        suits=eye_channels,
    ),
    Model(
        "above-40hz",
        MuscleClassifier(),
        "The aligned tangent-space model above 40 Hz, where muscle outweighs the brain.",
        sees_target=True,
        suits=muscle_band,
    ),
    Model(
        "before-cue",
        SlowActivityClassifier(eyes_only=False),
        "The model of eyes-only on the table's channels, in the 2 s before the cue.",
        view=BEFORE_CUE,
    ),
    ERD_PATTERN,
]


def controls_table(main: Table, ours: Sequence[Model]) -> Table:
    """``ours`` are a tuned model and its linear readout, on the data and the split of ``main``."""
    title = "What else a decoder could read"
    return replace(main, name=CONTROLS, title=title, models=[*ours, *_ROWS], other_protocols=())
