"""Telling the user whether a model of their recordings is any good."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, StratifiedKFold

from physioprior.console import say, show
from physioprior.errors import InputError, collected_notes
from physioprior.evaluation.chance import accuracy_interval, chance_p_value
from physioprior.evaluation.metrics import chance_score, scores
from physioprior.evaluation.significance import ALPHA
from physioprior.signals.trials import Trials

Folds = list[tuple[NDArray[np.intp], NDArray[np.intp]]]


def folds_of(data: Trials, most: int) -> tuple[str, Folds]:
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
    held_out, folds = folds_of(data, most)
    predicted = held_out_predictions(data, folds, fitted)
    if predicted is None:
        return
    accuracy, chance = scores(data.labels, predicted)["accuracy"], chance_score(data.labels)
    low, high = accuracy_interval(accuracy, len(data))
    yield (
        f"Cross-validated accuracy: {accuracy:.1%} (95% interval {low:.0%} to {high:.0%}), in "
        f"{len(folds)} folds of {held_out}. Chance is {chance:.1%}."
    )
    p_value = chance_p_value(data.labels, predicted, [test for _, test in folds])
    if windows:
        yield (
            "Each file has one class and its windows are not independent, so the interval is too "
            "narrow, and the model may have learned what else differs between the files."
        )
    elif p_value >= ALPHA:
        yield f"That is not clearly better than chance (p = {p_value:.2f}). Do not rely on it."
    elif accuracy <= chance:
        yield "That is no more than always naming the commonest class gives. Do not rely on it."
    else:
        yield f"That is better than chance (p = {p_value:.1g})."
