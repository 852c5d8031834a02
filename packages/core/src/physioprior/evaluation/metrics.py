"""Every score that the project reports, from true and predicted labels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from physioprior._utils.errors import InputError, check_choice

METRICS = {"accuracy": "accuracy", "macro_f1": "macro-F1"}  # a table may rank by these


def _as_labels(name: str, values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values)
    array = np.array(array.tolist()) if array.dtype == object else array  # as pandas holds text
    is_fraction = array.dtype.kind == "f" and (array % 1 != 0).any()
    if array.ndim != 1 or not len(array) or array.dtype == object or is_fraction:
        raise InputError(f"{name} is no list of labels. Give one class for each example.")
    return array


def confusion(truth: ArrayLike, predicted: ArrayLike) -> tuple[list[Any], NDArray[np.intp]]:
    """The classes that are present or predicted, and the confusion matrix (true, predicted)."""
    truth, predicted = _as_labels("truth", truth), _as_labels("predicted", predicted)
    if len(truth) != len(predicted):
        raise InputError(f"{len(truth)} labels have {len(predicted)} predictions. Give one each.")
    if (truth.dtype.kind == "U") != (predicted.dtype.kind == "U"):
        raise InputError("One side has text and the other numbers. Map indices to the classes.")
    labels, codes = np.unique(np.concatenate([truth, predicted]), return_inverse=True)
    pairs = codes[: len(truth)] * len(labels) + codes[len(truth) :]
    return labels.tolist(), np.bincount(pairs, minlength=len(labels) ** 2).reshape(len(labels), -1)


def _class_ratios(counts: NDArray[np.intp]) -> dict[str, NDArray[np.float64]]:
    """Each class's precision, recall and F1. An undefined ratio counts as 0."""
    hits, true, predicted = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)
    return {
        "precision": hits / np.maximum(predicted, 1),
        "recall": hits / np.maximum(true, 1),
        "f1": 2 * hits / (true + predicted),
    }


def class_scores(truth: ArrayLike, predicted: ArrayLike) -> list[dict[str, Any]]:
    """Score each class that is present or predicted.

    Parameters
    ----------
    truth : array-like, shape (n_examples,)
        The true classes, as text or whole numbers.
    predicted : array-like, shape (n_examples,)
        The predicted classes, of the same kind.

    Returns
    -------
    list of dict
        For each class, in sorted order: `label`, `precision`, `recall`, `f1`, and `support`, which
        is its number of true examples. An undefined ratio counts as 0.

    Raises
    ------
    InputError
        If either is not a list of labels, or they differ in length or kind.
    """
    labels, counts = confusion(truth, predicted)
    columns: dict[str, NDArray[Any]] = {**_class_ratios(counts), "support": counts.sum(axis=1)}
    return [
        {"label": label, **{name: values[row].item() for name, values in columns.items()}}
        for row, label in enumerate(labels)
    ]


def scores(truth: ArrayLike, predicted: ArrayLike) -> dict[str, float]:
    """Score predictions over all classes.

    Parameters
    ----------
    truth : array-like, shape (n_examples,)
        The true classes, as text or whole numbers.
    predicted : array-like, shape (n_examples,)
        The predicted classes, of the same kind.

    Returns
    -------
    dict of str to float
        `accuracy`, Cohen's `kappa`, and `macro_f1`, `precision` and `recall`, which are the
        unweighted means over the classes that are present or predicted.

    Raises
    ------
    InputError
        If either is not a list of labels, or they differ in length or kind.
    """
    _, counts = confusion(truth, predicted)
    accuracy = float(counts.trace() / counts.sum())
    expected = float(counts.sum(axis=0) @ counts.sum(axis=1) / counts.sum() ** 2)  # by chance
    macro = {name: float(values.mean()) for name, values in _class_ratios(counts).items()}
    return {
        "accuracy": accuracy,
        "macro_f1": macro["f1"],
        "precision": macro["precision"],
        "recall": macro["recall"],
        "kappa": (accuracy - expected) / (1 - expected) if expected < 1 else 0.0,
    }


def score_from_confusion(counts: NDArray[Any], metric: str) -> NDArray[np.float64]:
    """The mean score over the non-empty folds of `counts`: (…, folds, true, predicted)."""
    hits = counts.diagonal(axis1=-2, axis2=-1)
    totals = counts.sum(axis=-1) + counts.sum(axis=-2)  # true plus predicted, for each class
    if metric == "accuracy":
        sums, sizes = 2 * hits.sum(axis=-1), totals.sum(axis=-1)
    else:
        sums = (2 * hits / np.maximum(totals, 1)).sum(axis=-1)
        sizes = np.count_nonzero(totals, axis=-1)
    return (sums / np.maximum(sizes, 1)).sum(axis=-1) / np.count_nonzero(sizes, axis=-1)


def chance_score(truth: ArrayLike, metric: str = "accuracy") -> float:
    """Return the best score that a model can expect without reading the examples.

    Parameters
    ----------
    truth : array-like, shape (n_examples,)
        The true classes, as text or whole numbers.
    metric : {"accuracy", "macro_f1"}, default="accuracy"
        The score.

    Returns
    -------
    float
        For accuracy, the commonest class's share. For macro-F1, one over the number of classes,
        which is the result of guessing each class as often as it occurs.
    """
    check_choice("metric", metric, METRICS)
    _, counts = np.unique(_as_labels("truth", truth), return_counts=True)
    return float(counts.max() / counts.sum()) if metric == "accuracy" else 1 / len(counts)
