"""Checks of an estimator's labels, groups and settings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.laterality import class_index


def _encode(name: str, values: Any, count: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Return the sorted distinct values, and each example's index among them."""
    array = np.asarray(values)
    if array.shape not in ((count,), (count, 1)):
        got = "is missing" if values is None else f"has shape {array.shape}"
        raise InputError(f"{name} {got}, but X has {count} rows. Give one entry for each.")
    try:
        if (array != array).any():
            raise TypeError("NaN")
        return np.unique(array.ravel(), return_inverse=True)
    except TypeError as error:
        raise InputError(
            f"{name} has missing entries (NaN or None), or mixes text and numbers. Drop the rows "
            "without one, and use one type."
        ) from error


def encode_labels(y: Any, count: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Return the classes, and each example's index among them."""
    classes, targets = _encode("y", y, count)
    if classes.dtype.kind == "f" and (classes % 1 != 0).any():
        raise InputError("y holds continuous values. Pass class labels: text or whole numbers.")
    if len(classes) < 2:
        raise InputError(
            f"The training labels hold a single class, {classes.tolist()[0]!r}. A classifier needs "
            "at least two: check the events or the split."
        )
    return classes, targets


def match_labels(y: Any, count: int, classes: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return a fitted model's ``classes`` as ``y`` spells them, and each example's index there."""
    labels, rows = _encode("y", y, count)
    if labels.dtype.kind == "f" and not (labels % 1).any():
        labels = labels.astype(int)
    indices = [class_index(label, classes) for label in labels]
    if unknown := [label for label, index in zip(labels, indices, strict=True) if index is None]:
        raise InputError(
            f"The model's classes are {format_list(classes)}, and it does not know "
            f"{format_list(unknown)}. Name the trials' classes as it does, or fit a new model."
        )
    if absent := [label for index, label in enumerate(classes) if index not in indices]:
        raise InputError(f"There is no trial of {format_list(absent)}. Give trials of every class.")
    if len(labels) > len(classes):
        raise InputError(
            f"The labels {format_list(labels)} name one hand twice. Use one name for it."
        )
    renamed = labels[np.array(indices).argsort()]
    is_spelled_alike = list(map(str, renamed)) == list(map(str, classes))
    return classes if is_spelled_alike else renamed, np.array(indices)[rows]


def encode_groups(groups: Any, count: int) -> NDArray[np.int64]:
    """Number the subjects from 0. Without ``groups``, all examples are one subject's."""
    return np.zeros(count, np.int64) if groups is None else _encode("groups", groups, count)[1]


def check_band_list(name: str, bands: Any) -> None:
    try:
        shape = np.array(bands, float).shape
    except (TypeError, ValueError):
        shape = ()
    if len(shape) != 2 or shape[1] != 2 or not shape[0]:
        raise InputError(f"{name} is {bands!r}. Give pairs in Hz, such as ((8, 12), (12, 30)).")
