"""Checking whether a cross-validated score may come from eye or muscle artefacts."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from physioprior._utils.errors import InputError
from physioprior.evaluation.cross_validation import CrossValidation
from physioprior.evaluation.statistics.chance import Score
from physioprior.evaluation.statistics.significance import ALPHA
from physioprior.signals.electrodes import frontal_channels, peripheral_channels
from physioprior.signals.trials import Trials
from physioprior.studies.baselines.controls import MusclePowerClassifier, SlowActivityClassifier

# Predicts the test trials of all folds, from the data or from a surrogate of them
Predict = Callable[[Trials], NDArray[Any]]

# These thresholds are heuristics.
_CHANCE_P_VALUE = 0.2  # from which a control classifier counts as having found nothing
_MIN_KEPT_MARGIN = 0.75  # the share of its margin over chance that a model must keep on surrogates
_SURROGATE_TRIALS, _MAX_DRAWS = 300, 10  # enough to measure that within about three points


@dataclass(frozen=True)
class _Artefact:
    name: str
    evidence: str  # what the control reads, in words
    control: Any  # a classifier that reads only the artefact
    channels: Sequence[str]  # the electrodes nearest its source
    clean_band: tuple[float, float]  # Hz, in which the other electrodes are nearly free of it
    can_spread: bool = False  # into that band too, if the control finds it on those electrodes


def artefact_warnings(
    data: Trials, cv: CrossValidation, score: Score, predict: Predict
) -> Iterator[str]:
    """Yield a sentence for each artefact that cannot be ruled out as the source of the score."""
    peripheral = peripheral_channels(data.ch_names or ())
    frontal = [name for name in frontal_channels(data.ch_names or ()) if name in peripheral]
    slow = SlowActivityClassifier(eyes_only=bool(frontal) or data.eog is not None)
    fast = MusclePowerClassifier()
    eyes = _Artefact("the eyes", "activity below 4 Hz", slow, frontal, (4, np.inf))
    muscle = _Artefact("muscle", "power above 40 Hz", fast, peripheral, (0, 32), can_spread=True)
    for artefact in (eyes, muscle):
        control = _control_score(artefact.control, data, cv)
        inner = [name for name in data.ch_names or () if name not in artefact.channels]
        if control and (
            score.is_better_than(control) or (inner and control.p_value >= _CHANCE_P_VALUE)
        ):
            continue
        if inner and _survives_surrogates(artefact, inner, data, cv, score, predict):
            continue
        cause = "the model may be reading it"
        if not inner:
            cause = "all the electrodes lie next to that source"
        if control:
            cause = f"{artefact.evidence} alone scores {control.accuracy:.1%}, and {cause}"
        yield f"may come from {artefact.name}: {cause}."


def _control_score(control: Any, data: Trials, cv: CrossValidation) -> Score | None:
    """Cross-validate a control. None if the data lack the channels or band that it reads."""
    assert data.labels is not None
    try:
        predicted = [
            control.fit(data[fold.train], data.labels[fold.train]).predict(data[fold.test])
            for fold in cv.folds
        ]
    except InputError:
        return None
    return cv.score(np.concatenate(predicted))


def _survives_surrogates(
    artefact: _Artefact,
    inner: Sequence[str],
    data: Trials,
    cv: CrossValidation,
    score: Score,
    predict: Predict,
) -> bool:
    """Whether the models keep their score when each trial gets another trial's artefact."""
    if artefact.can_spread:
        spread = _control_score(artefact.control, data.pick(inner), cv)
        if spread and spread.p_value < ALPHA:
            return False
    brain, rng = _inner_activity(data, inner, artefact.clean_band), np.random.default_rng(0)
    residual, accuracies = data.signals - brain, []
    for _ in range(min(math.ceil(_SURROGATE_TRIALS / len(cv.test_rows)), _MAX_DRAWS)):
        donors = np.arange(len(data))
        for stratum in np.unique(cv.strata):
            rows = cv.test_rows[cv.strata == stratum]
            donors[rows] = rng.permutation(rows)
        signals = brain + residual[donors]
        surrogates = replace(data, signals=signals, eog=data.eog and data.eog[donors])
        accuracies.append(cv.score(predict(surrogates)).accuracy)
    margin = score.accuracy - score.chance
    return bool(np.mean(accuracies) - score.chance >= _MIN_KEPT_MARGIN * margin)


def _inner_activity(
    data: Trials, inner: Sequence[str], band: tuple[float, float]
) -> NDArray[np.float32]:
    """The ``inner`` electrodes within ``band``, and their regression on the other electrodes.

    The shape is (trials, channels, samples). The residual is uncorrelated with the result, so
    swapping residuals between trials keeps the covariances.
    """
    assert data.subjects is not None
    spectra = fft.dct(data.signals, norm="ortho")
    freqs = np.arange(data.shape[2]) * data.sfreq / (2 * data.shape[2])
    spectra[..., (freqs < band[0]) | (freqs >= band[1])] = 0
    is_inner = np.isin(data.ch_names or (), inner)
    for subject in np.unique(data.subjects) if not is_inner.all() else ():
        rows = np.flatnonzero(data.subjects == subject)
        above_drift = spectra[rows][..., freqs >= 4].astype(float)  # drift would dominate the fit
        covariance = np.tensordot(above_drift, above_drift, ((0, 2), (0, 2)))[is_inner]
        weights = np.linalg.lstsq(covariance[:, is_inner], covariance[:, ~is_inner], 1e-8)[0]
        spectra[np.ix_(rows, ~is_inner)] = weights.T @ spectra[np.ix_(rows, is_inner)]
    return fft.idct(spectra, norm="ortho")
