"""Cross-validating a model on the user's recordings, and describing the result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from physioprior._utils.console import log
from physioprior._utils.errors import InputError, collect_warnings, error_context
from physioprior.cli.shared.artefacts import artefact_warnings
from physioprior.evaluation.cross_validation import CrossValidation
from physioprior.evaluation.folds import Fold
from physioprior.evaluation.statistics.chance import Score
from physioprior.evaluation.statistics.significance import ALPHA
from physioprior.signals.trials import Trials

# Fits a model on a fold's training trials, and on the unlabelled trials to adapt to, if any
Fit = Callable[[Trials, Trials | None], Any]

_MIN_TEMPERATURE, _LOG_TEMPERATURE_STD = 1.2, 0.75  # heuristics

# For each kind of split: what a fold holds out, and what the score therefore predicts
_HELD_OUT = {
    "people": ("whole people", "a new person"),
    "files": ("whole files", "a new recording only"),
    "blocks": ("whole blocks of one class", "new trials of the same recording only"),
    "trials": ("consecutive trials", "new trials of the same recording only"),
}


def cross_validate(
    data: Trials,
    fit: Fit,
    max_folds: int,
    *,
    adapts: bool = False,
    set_temperature: Callable[[float], None] | None = None,
) -> Iterator[str]:
    """Yield the lines to print. A model that ``adapts`` also gets unlabelled, unscored trials.

    ``set_temperature`` is called if the held-out probabilities are too high.
    """
    try:
        cv = CrossValidation.from_trials(data, max_folds)
        if adapts:
            cv = cv.with_adaptation()
            data = replace(data, subjects=cv.adapted_subjects)
        models = fit_folds(cv.folds, lambda fold: fit(*_training_inputs(fold, data)))
        score = cv.score(predict_folds(models, cv.folds, data))
    except InputError as error:
        yield f"There is no cross-validated score, since {error}"
        return
    if set_temperature and (temperature := _temperature(models, cv.folds, data)) > _MIN_TEMPERATURE:
        set_temperature(temperature)
        log(
            "Note: The held-out probabilities were too high, so the model's are lowered by a "
            f"temperature of {temperature:.1f}. Its labels do not change."
        )
    held_out, predicts = _HELD_OUT[cv.held_out]
    yield (
        f"Cross-validated accuracy: {score.accuracy:.1%} ({score.describe_interval()}), in "
        f"{len(cv.folds)} folds of {held_out}. Chance is {score.chance:.1%}."
    )
    scope = f"The score predicts {predicts}."
    if adapts and cv.held_out in ("people", "files"):
        scope += " The model adapted to other trials of theirs, without labels."
    yield scope
    if not score.is_clearly_above_chance:
        yield _explain_unclear(score, cv.unit)
        return
    with collect_warnings():
        predict = partial(predict_folds, models, cv.folds)
        doubts = list(artefact_warnings(data, cv, score, predict))
    verdict = f"That is better than chance (p = {score.p_value:.1g})"
    yield f"{verdict}, but it {' It also '.join(doubts)}" if doubts else f"{verdict}."


def _training_inputs(fold: Fold, data: Trials) -> tuple[Trials, Trials | None]:
    if fold.calibration is None:
        return data[fold.train], None
    assert data.subjects is not None
    if set(data.subjects[fold.test]) - set(data.subjects[fold.calibration]):
        raise InputError("someone has too few trials to adapt to some and score the others.")
    return data[fold.train], data[fold.calibration].unlabelled()


def fit_folds(folds: Sequence[Fold], fit: Callable[[Fold], Any]) -> list[Any]:
    models = []
    for number, fold in enumerate(folds, start=1):
        log(f"Cross-validating: fold {number} of {len(folds)}.")
        # A fold's warnings would repeat those of the full model.
        with error_context(f"fold {number} failed"), collect_warnings():
            models.append(fit(fold))
    return models


def predict_folds(models: Sequence[Any], folds: Sequence[Fold], data: Any) -> NDArray[Any]:
    """The predicted classes of all test examples, one fold after the other."""
    pairs = zip(models, folds, strict=True)
    with collect_warnings():
        predicted = [model.predict(data[fold.test].unlabelled()) for model, fold in pairs]
    return np.concatenate(predicted)


def _temperature(models: Sequence[Any], folds: Sequence[Fold], data: Trials) -> float:
    """What the held-out logits must be divided by. A prior keeps it near 1 with few trials."""
    assert data.labels is not None
    with collect_warnings():
        held_out = [
            (
                np.log(model.predict_proba(data[fold.test].unlabelled()) + 1e-12),
                data.labels[fold.test, None] == model.classes_,
            )
            for model, fold in zip(models, folds, strict=True)
        ]

    def loss(temperature: float) -> float:
        likelihood = sum(
            special.log_softmax(logits / temperature, axis=1)[is_true].sum()
            for logits, is_true in held_out
        )
        return float(np.log(temperature) ** 2 / (2 * _LOG_TEMPERATURE_STD**2) - likelihood)

    return float(optimize.minimize_scalar(loss, bounds=(1, 100)).x)


def _explain_unclear(score: Score, unit: str) -> str:
    if score.is_significant:
        return (
            "Too few people to tell: the interval over them includes chance. It would take about "
            f"{score.extra_people_needed()} more."
        )
    if n_missing := score.extra_blocks_needed():
        return (
            f"Too few {unit} to tell: there are {score.n_blocks}. It would take about {n_missing} "
            f"more to show an accuracy of {score.target_accuracy:.0%}."
        )
    if score.p_value < ALPHA:
        return "That is no more than always naming the commonest class gives. Do not rely on it."
    return f"That is not clearly above chance (p = {score.p_value:.2f}). Do not rely on it."
