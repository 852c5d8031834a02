"""Whether a cross-validated score may come from the eyes or from muscle, and not the brain."""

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

# The fold models' classes for the tested trials, of the data or of a changed copy
Predict = Callable[[Trials], NDArray[Any]]

_AT_CHANCE = 0.2  # the p-value from which a control counts as having found nothing
_KEPT_SHARE = 0.75  # of its margin over chance, which a model must keep without the artefact
_SURROGATE_TRIALS, _MOST_DRAWS = 300, 10  # enough to measure that within about three points


@dataclass(frozen=True)
class _Artefact:
    name: str
    evidence: str  # what its control reads
    control: Any
    sites: Sequence[str]  # the electrodes nearest its source
    free_band: tuple[float, float]  # Hz, in which the other electrodes are nearly free of it
    spreads: bool = False  # into that band too, if the control finds it on those electrodes


def artefact_warnings(
    data: Trials, design: CrossValidation, score: Score, predict: Predict
) -> Iterator[str]:
    """A sentence for each artefact that the model neither beats nor is shown not to read."""
    rim = peripheral_channels(data.ch_names or ())
    frontal = [name for name in frontal_channels(data.ch_names or ()) if name in rim]
    slow = SlowActivityClassifier(eyes_only=bool(frontal) or data.eog is not None)
    for artefact in (
        _Artefact("the eyes", "activity below 4 Hz", slow, frontal, (4, np.inf)),
        _Artefact("muscle", "power above 40 Hz", MusclePowerClassifier(), rim, (0, 32), True),
    ):
        control = _control_score(artefact.control, data, design)
        inner = [name for name in data.ch_names or () if name not in artefact.sites]
        if control and (score.beats(control) or (inner and control.p_value >= _AT_CHANCE)):
            continue
        if inner and _does_without(artefact, inner, data, design, score, predict):
            continue
        causes = [f"{artefact.evidence} alone scores {control.accuracy:.1%}"] if control else []
        causes.append(
            "the model may be reading it" if inner else "all the electrodes lie next to that source"
        )
        yield f"may come from {artefact.name}: {', and '.join(causes)}."


def _control_score(control: Any, data: Trials, design: CrossValidation) -> Score | None:
    """None where the data do not hold what it reads."""
    assert data.labels is not None
    try:
        predicted = [
            control.fit(data[fold.train], data.labels[fold.train]).predict(data[fold.test])
            for fold in design.folds
        ]
    except InputError:
        return None
    return design.score(np.concatenate(predicted))


def _does_without(
    artefact: _Artefact,
    inner: Sequence[str],
    data: Trials,
    design: CrossValidation,
    score: Score,
    predict: Predict,
) -> bool:
    """Whether the models keep their score when each trial gets another trial's artefact."""
    if artefact.spreads:
        spread = _control_score(artefact.control, data.pick(inner), design)
        if spread and spread.p_value < ALPHA:
            return False
    brain, rng = _inner_activity(data, inner, artefact.free_band), np.random.default_rng(0)
    rest, accuracies = data.signals - brain, []
    for _ in range(min(-(-_SURROGATE_TRIALS // len(design.tested)), _MOST_DRAWS)):
        donors = np.arange(len(data))
        for stratum in np.unique(design.strata):
            rows = design.tested[design.strata == stratum]
            donors[rows] = rng.permutation(rows)
        signals = brain + rest[donors]
        surrogates = replace(data, signals=signals, eog=data.eog and data.eog[donors])
        accuracies.append(design.score(predict(surrogates)).accuracy)
    return bool(np.mean(accuracies) - score.chance >= _KEPT_SHARE * (score.accuracy - score.chance))


def _inner_activity(
    data: Trials, inner: Sequence[str], band: tuple[float, float]
) -> NDArray[np.float32]:
    """(trials, channels, samples): the ``inner`` electrodes in ``band``, and what they predict of
    the others. The rest is uncorrelated with it, so swapping the rest keeps the covariances.
    """
    assert data.subjects is not None
    spectra = fft.dct(data.signals, norm="ortho")
    hertz = np.arange(data.shape[2]) * data.sfreq / (2 * data.shape[2])
    spectra[..., (hertz < band[0]) | (hertz >= band[1])] = 0
    is_inner = np.isin(data.ch_names or (), inner)
    for subject in np.unique(data.subjects) if not is_inner.all() else ():
        rows = np.flatnonzero(data.subjects == subject)
        rhythms = spectra[rows][..., hertz >= 4].astype(float)  # drift would dominate the fit
        covariance = np.tensordot(rhythms, rhythms, ((0, 2), (0, 2)))[is_inner]
        weights = np.linalg.lstsq(covariance[:, is_inner], covariance[:, ~is_inner], 1e-8)[0]
        spectra[np.ix_(rows, ~is_inner)] = weights.T @ spectra[np.ix_(rows, is_inner)]
    return fft.idct(spectra, norm="ortho")
