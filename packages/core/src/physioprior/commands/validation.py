"""Telling the user whether a model of their recordings is any good."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, StratifiedKFold

from physioprior.console import say, show
from physioprior.errors import InputError, collected_notes
from physioprior.evaluation.metrics import chance_score, scores
from physioprior.evaluation.significance import ALPHA
from physioprior.signals.trials import Trials

Folds = list[tuple[NDArray[np.intp], NDArray[np.intp]]]


def _folds(data: Trials, most: int) -> tuple[str, Folds]:
    """Whole people are held out if that leaves every class to train on, or else whole files."""
    labels = data.labels
    assert labels is not None
    for name, groups in (("people", data.subjects), ("files", data.sessions)):
        assert groups is not None
        # The class that the fewest groups have limits a stratified split.
        having = min(len(set(groups[labels == label])) for label in set(labels))
        if having > 1:
            splitter = GroupKFold if having == len(set(groups)) else StratifiedGroupKFold
            folds = list(splitter(min(most, having)).split(labels, labels, groups))
            if all(len(test) and set(labels[train]) == set(labels) for train, test in folds):
                return f"whole {name}", folds
    count = min(most, np.unique(labels, return_counts=True)[1].min())
    return "consecutive trials", list(StratifiedKFold(count).split(labels, labels))


def held_out_predictions(
    data: Any, folds: Folds, fitted: Callable[[Any, Any], Any]
) -> NDArray[Any] | None:
    """``fitted`` gets a fold's training and unlabelled test examples. A failure is shown."""
    predicted = np.empty_like(data.labels)
    for number, (train, test) in enumerate(folds, start=1):
        say(f"Cross-validating: fold {number} of {len(folds)}.")
        try:
            with collected_notes():  # they repeat those of the model itself
                new = data[test].unlabelled()
                predicted[test] = fitted(data[train], new).predict(new)
        except InputError as error:
            show(f"There is no cross-validated score, since fold {number} failed: {error}")
            return None
    return predicted


def cross_validate(
    data: Trials, fitted: Callable[[Trials, Trials], Any], most: int, *, windows: bool
) -> Iterator[str]:
    """The verdict's lines, for EEG."""
    assert data.labels is not None
    held_out, folds = _folds(data, most)
    predicted = held_out_predictions(data, folds, fitted)
    if predicted is None:
        return
    accuracy, chance = scores(data.labels, predicted)["accuracy"], chance_score(data.labels)
    hits = round(accuracy * len(data))
    interval = stats.binomtest(hits, len(data)).proportion_ci(method="wilson")
    yield (
        f"Cross-validated accuracy: {accuracy:.1%} (95% interval {interval.low:.0%} to "
        f"{interval.high:.0%}), in {len(folds)} folds of {held_out}. Chance is {chance:.1%}."
    )
    p_value = stats.binomtest(hits, len(data), chance, alternative="greater").pvalue
    if windows:
        yield (
            "Each file has one class and its windows are not independent, so the interval is too "
            "narrow, and the model may have learned what else differs between the files."
        )
    elif p_value < ALPHA:
        yield f"That is better than chance (p = {p_value:.1g})."
    else:
        yield f"That is not clearly better than chance (p = {p_value:.2f}). Do not rely on it."
