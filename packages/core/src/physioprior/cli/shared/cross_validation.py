"""Cross-validating a model of the user's recordings, and the verdict in words."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.console import say
from physioprior._utils.errors import InputError, collect_warnings, error_context
from physioprior.cli.shared.artefacts import artefact_warnings
from physioprior.evaluation.cross_validation import CrossValidation
from physioprior.evaluation.folds import Fold
from physioprior.evaluation.statistics.chance import Score
from physioprior.evaluation.statistics.significance import ALPHA
from physioprior.signals.trials import Trials

# From a fold's training trials and the unlabelled trials to adapt to, if any, to a fitted model
Fit = Callable[[Trials, Trials | None], Any]

_HELD_OUT = {
    "people": ("whole people", "a new person"),
    "files": ("whole files", "a new recording only"),
    "blocks": ("whole blocks of one class", "new trials of the same recording only"),
    "trials": ("consecutive trials", "new trials of the same recording only"),
}


def cross_validate(
    data: Trials, fit: Fit, most_folds: int, *, adapts: bool = False
) -> Iterator[str]:
    """The verdict's lines. A model that ``adapts`` gets unlabelled trials that are not scored."""
    try:
        design = CrossValidation.of(data, most_folds)
        if adapts:
            design = design.with_adaptation()
            data = replace(data, subjects=design.adapted_subjects)
        models = fit_folds(design.folds, lambda fold: fit(*_inputs_of(fold, data)))
        score = design.score(predict_folds(models, design.folds, data))
    except InputError as error:
        yield f"There is no cross-validated score, since {error}"
        return
    held_out, predicts = _HELD_OUT[design.held_out]
    yield (
        f"Cross-validated accuracy: {score.accuracy:.1%} ({score.describe_interval()}), in "
        f"{len(design.folds)} folds of {held_out}. Chance is {score.chance:.1%}."
    )
    adapted = " The model adapted to other trials of theirs, without labels." * adapts
    yield f"The score predicts {predicts}.{adapted * (design.held_out in ('people', 'files'))}"
    if not score.is_clear:
        yield _why_unclear(score, design.unit)
        return
    with collect_warnings():
        predict = partial(predict_folds, models, design.folds)
        doubts = list(artefact_warnings(data, design, score, predict))
    verdict = f"That is better than chance (p = {score.p_value:.1g})"
    yield f"{verdict}, but it {' It also '.join(doubts)}" if doubts else f"{verdict}."


def _inputs_of(fold: Fold, data: Trials) -> tuple[Trials, Trials | None]:
    if fold.calibration is None:
        return data[fold.train], None
    assert data.subjects is not None
    if set(data.subjects[fold.test]) - set(data.subjects[fold.calibration]):
        raise InputError("someone has too few trials to adapt to some and score the others.")
    return data[fold.train], data[fold.calibration].unlabelled()


def fit_folds(folds: Sequence[Fold], fit: Callable[[Fold], Any]) -> list[Any]:
    models = []
    for number, fold in enumerate(folds, start=1):
        say(f"Cross-validating: fold {number} of {len(folds)}.")
        with (
            error_context(f"fold {number} failed"),
            collect_warnings(),
        ):  # they repeat the model's own
            models.append(fit(fold))
    return models


def predict_folds(models: Sequence[Any], folds: Sequence[Fold], data: Any) -> NDArray[Any]:
    """The classes of all folds' test examples, one fold after the other."""
    with collect_warnings():
        pairs = zip(models, folds, strict=True)
        return np.concatenate(
            [model.predict(data[fold.test].unlabelled()) for model, fold in pairs]
        )


def _why_unclear(score: Score, unit: str) -> str:
    if score.is_significant:
        return (
            "Too few people to tell: the interval over them includes chance. It would take about "
            f"{score.people_lacking()} more."
        )
    if lacking := score.blocks_lacking():
        return (
            f"Too few {unit} to tell: there are {score.n_blocks}. It would take about {lacking} "
            f"more to show an accuracy of {score.accuracy_to_show:.0%}."
        )
    if score.p_value < ALPHA:
        return "That is no more than always naming the commonest class gives. Do not rely on it."
    return f"That is not clearly above chance (p = {score.p_value:.2f}). Do not rely on it."
