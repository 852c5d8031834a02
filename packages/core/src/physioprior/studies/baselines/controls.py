"""Control models: they read the eyes, muscle or the time before the cue, or need no labels."""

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
from physioprior.signals.processing.alignment import band_covariances, whitening_matrix
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.signals.processing.lateralisation import (
    ERD_BAND,
    hand_area_channels,
    lateralisation_index,
)
from physioprior.signals.trials import Trials
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier
from physioprior.studies.declarations import CONTROLS, Model, Table

_SLOW_SFREQ = 8.0  # Hz; resampling to it keeps what is below 4 Hz
_RIDGE_ALPHAS = np.logspace(-1, 3, 9)
_WAVEFORM_WEIGHT = 0.5  # relative to the left-right difference; a heuristic
_MUSCLE_BAND = (40.0, 90.0)  # Hz
_MAINS_FREE_BANDS = ((0, 48), (52, 58), (62, np.inf))  # Hz, clear of 50 and 60 Hz
_MAX_BAND_EDGE = 0.48  # as a fraction of the sampling rate, just below Nyquist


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
        self.ridge_ = RidgeClassifierCV(_RIDGE_ALPHAS).fit(self._features(X), targets)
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

        A sideways glance has opposite signs on the two sides of the head, and the far larger blink
        does not. So the difference between the sides is a further waveform.
        """
        names, signals = list(trials.ch_names or ()), trials.signals
        if self.eyes_only:
            names, signals = eye_channels(trials)
        slow = Preprocessing(None, _SLOW_SFREQ).apply(signals, trials.sfreq).astype(float)
        lateral = slow.copy()
        for channel, name in enumerate(names):
            if (opposite := contralateral_site(name)) in names:
                lateral[:, channel] -= slow[:, names.index(opposite)]
        log_powers = np.log(np.square(slow).sum(axis=2) + 1e-12) / (2 * np.sqrt(slow.shape[1]))
        waveforms, lateral = (normalize(x.reshape(len(x), -1)) for x in (slow, lateral))
        return np.c_[lateral, _WAVEFORM_WEIGHT * waveforms, log_powers]


def muscle_band(trials: Trials) -> tuple[float, float]:
    high = min(_MUSCLE_BAND[1], _MAX_BAND_EDGE * trials.sfreq)
    if high < _MUSCLE_BAND[0] + 5:
        raise InputError(f"a rate of {trials.sfreq:g} Hz holds too little above 40 Hz.")
    return _MUSCLE_BAND[0], high


class MuscleClassifier(TangentSpaceClassifier):
    def _choose_band(self, trials: Trials) -> tuple[float, float]:
        return muscle_band(trials)


class MusclePowerClassifier(_RidgeOnFeatures):
    """Ridge regression on each channel's power above 40 Hz, which needs few trials.

    Noise common to all channels can hide one muscle, so the whitened channels' powers are added.
    """

    def fit(self, X: Trials, y: Any) -> Self:
        self.whitener_ = whitening_matrix(self._covariances(X))
        return super().fit(X, y)

    def _features(self, trials: Trials) -> Float64Array:
        covariances = self._covariances(trials)
        both = covariances, self.whitener_ @ covariances @ self.whitener_
        return np.log(np.hstack([np.einsum("icc->ic", matrices) for matrices in both]) + 1e-12)

    def _covariances(self, trials: Trials) -> Float64Array:
        low, high = muscle_band(trials)
        bands = [(max(low, start), min(high, stop)) for start, stop in _MAINS_FREE_BANDS]
        tapered = trials.signals - trials.signals.mean(axis=2, keepdims=True)
        tapered *= np.hanning(trials.shape[2]).astype(np.float32)
        return band_covariances(tapered, trials.sfreq, [(0, 1)], bands).sum(axis=(1, 2))


class ERDPatternClassifier(Classifier):
    """Predicts the hand opposite the side with the weaker rhythms, and never another class.

    From `y` it reads only the names of the classes. Each person's lateralisation is centred on
    their trials in `X_target`, or on those given to `calibrate`.
    """

    def fit(self, X: Trials, y: Any, X_target: Trials | None = None) -> Self:
        self.classes_, self.reference_trials_ = encode_labels(y, len(X))[0], X_target or X
        return self

    def calibrate(self, X: Trials, y: Any = None) -> Self:
        model = copy.copy(self)
        model.reference_trials_ = X
        return model

    def predict_proba(self, X: Trials) -> Float64Array:
        assert X.subjects is not None
        preprocessing, reference = Preprocessing(ERD_BAND, X.sfreq), self.reference_trials_
        left, right = hand_indices(self.classes_)
        probabilities = np.zeros((len(X), len(self.classes_)))
        for subject in np.unique(X.subjects):
            is_subject = X.subjects == subject
            signals = preprocessing.apply(X[is_subject].signals, X.sfreq)
            known = preprocessing.apply(reference[reference.subjects == subject].signals, X.sfreq)
            logits = lateralisation_index(signals, known, X.ch_names)
            probabilities[is_subject, left] = special.expit(logits)
            probabilities[is_subject, right] = special.expit(-logits)
        return probabilities


def _check_hands(trials: Trials) -> None:
    assert trials.labels is not None
    hand_indices(np.unique(trials.labels))
    hand_area_channels(trials.ch_names)


ERD_PATTERN = Model(
    "erd-pattern",
    ERDPatternClassifier(),
    "No training: the hand opposite the side with less 8–30 Hz power, at C3, CP3, C4 and CP4.",
    sees_target=True,
    check_data=_check_hands,
)
_MODELS = [
    Model(
        "eyes-only",
        SlowActivityClassifier(),
        "Ridge regression on what the EOG and the electrodes nearest the eyes hold below 4 Hz.",
        view=WHOLE_CAP,
        check_data=eye_channels,
    ),
    Model(
        "above-40hz",
        MuscleClassifier(),
        "The aligned tangent-space model above 40 Hz, where muscle outweighs the brain.",
        sees_target=True,
        check_data=muscle_band,
    ),
    Model(
        "before-cue",
        SlowActivityClassifier(eyes_only=False),
        "The model of eyes-only on the table's channels, in the 2 s before the cue.",
        view=BEFORE_CUE,
    ),
    ERD_PATTERN,
]


def controls_table(main: Table, models: Sequence[Model]) -> Table:
    """`models` are a tuned model and its linear readout. The data and the split are `main`'s."""
    title = "What else a decoder could read"
    return replace(main, name=CONTROLS, title=title, models=[*models, *_MODELS], other_protocols=())
