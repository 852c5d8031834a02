"""Every score that the project reports, from true and predicted labels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from physioprior._utils.errors import InputError, check_choice

METRICS = {"accuracy": "accuracy", "macro_f1": "macro-F1"}  # those that a table may rank by


def _labels(name: str, values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values)
    array = np.array(array.tolist()) if array.dtype == object else array  # as pandas holds text
    is_fraction = array.dtype.kind == "f" and (array % 1 != 0).any()
    if array.ndim != 1 or not len(array) or array.dtype == object or is_fraction:
        raise InputError(f"{name} is no list of labels. Give one class for each example.")
    return array


def confusion(truth: ArrayLike, predicted: ArrayLike) -> tuple[list[Any], NDArray[np.intp]]:
    """The classes that are present or predicted, and the counts (true, predicted)."""
    truth, predicted = _labels("truth", truth), _labels("predicted", predicted)
    if len(truth) != len(predicted):
        raise InputError(f"{len(truth)} labels have {len(predicted)} predictions. Give one each.")
    if (truth.dtype.kind == "U") != (predicted.dtype.kind == "U"):
        raise InputError("One side has text and the other numbers. Map indices to the classes.")
    labels, codes = np.unique(np.concatenate([truth, predicted]), return_inverse=True)
    pairs = codes[: len(truth)] * len(labels) + codes[len(truth) :]
    return labels.tolist(), np.bincount(pairs, minlength=len(labels) ** 2).reshape(len(labels), -1)


def _ratios(counts: NDArray[np.intp]) -> dict[str, NDArray[np.float64]]:
    """Each class's precision, recall and F1. An undefined ratio counts as 0."""
    hits, true, predicted = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)
    return {
        "precision": hits / np.maximum(predicted, 1),
        "recall": hits / np.maximum(true, 1),
        "f1": 2 * hits / (true + predicted),
    }


def class_scores(truth: ArrayLike, predicted: ArrayLike) -> list[dict[str, Any]]:
    """Label, precision, recall, F1 and support of each class that is present or predicted."""
    labels, counts = confusion(truth, predicted)
    columns: dict[str, NDArray[Any]] = {**_ratios(counts), "support": counts.sum(axis=1)}
    return [
        {"label": label, **{name: values[row].item() for name, values in columns.items()}}
        for row, label in enumerate(labels)
    ]


def scores(truth: ArrayLike, predicted: ArrayLike) -> dict[str, float]:
    """Accuracy, Cohen's kappa, and the unweighted means of :func:`class_scores`."""
    _, counts = confusion(truth, predicted)
    accuracy = float(counts.trace() / counts.sum())
    by_luck = float(counts.sum(axis=0) @ counts.sum(axis=1) / counts.sum() ** 2)
    macro = {name: float(values.mean()) for name, values in _ratios(counts).items()}
    return {
        "accuracy": accuracy,
        "macro_f1": macro["f1"],
        "precision": macro["precision"],
        "recall": macro["recall"],
        "kappa": (accuracy - by_luck) / (1 - by_luck) if by_luck < 1 else 0.0,
    }


def score_of_counts(counts: NDArray[Any], metric: str) -> NDArray[np.float64]:
    """A metric's mean over the folds of (…, folds, true, predicted) that have any."""
    hits, involved = counts.diagonal(axis1=-2, axis2=-1), counts.sum(axis=-1) + counts.sum(axis=-2)
    if metric == "accuracy":
        sums, parts = 2 * hits.sum(axis=-1), involved.sum(axis=-1)
    else:
        sums = (2 * hits / np.maximum(involved, 1)).sum(axis=-1)
        parts = np.count_nonzero(involved, axis=-1)
    return (sums / np.maximum(parts, 1)).sum(axis=-1) / np.count_nonzero(parts, axis=-1)


def chance_score(truth: ArrayLike, metric: str = "accuracy") -> float:
    """The best score to expect without reading the examples.

    For accuracy, that is always naming the commonest class. For macro-F1, it is guessing each class
    as often as it occurs, which gives one over the number of classes.
    """
    check_choice("metric", metric, METRICS)
    _, counts = np.unique(_labels("truth", truth), return_counts=True)
    return float(counts.max() / counts.sum()) if metric == "accuracy" else 1 / len(counts)
