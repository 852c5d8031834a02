"""Heartbeats: a window of one lead around each R peak, or a row of features for each."""

import hashlib
import json
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError

_PER_BEAT = ("signals", "labels", "subjects", "onsets", "intervals")


@dataclass(frozen=True, eq=False, repr=False)
class Beats:
    """``signals`` is (beats, samples) in mV at ``sfreq`` Hz, or without a rate (beats, features).

    Where known, ``labels`` and ``subjects`` have one entry per beat, ``onsets`` holds the R peaks'
    times in the subject's recording, and ``intervals`` (beats, 2) the times from the previous R
    peak and to the next, all in seconds. Indexing selects beats, and NumPy sees the signals.
    """

    signals: NDArray[np.float32]
    sfreq: float | None = None
    labels: NDArray[Any] | None = None
    subjects: NDArray[np.str_] | None = None
    onsets: NDArray[np.float64] | None = None
    intervals: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        rate = self.sfreq
        if rate is not None and not (isinstance(rate, numbers.Real) and 0 < rate < np.inf):
            raise InputError(f"sfreq is {rate!r}. Give the sampling rate in Hz, such as 360.")
        object.__setattr__(self, "signals", _as_rows(self.signals))
        kinds = {"labels": None, "subjects": str, "onsets": float, "intervals": float}
        for name, kind in kinds.items():
            if getattr(self, name) is None:
                continue
            values: NDArray[Any] = np.asarray(getattr(self, name), dtype=kind)
            shape = (len(self), 2) if name == "intervals" else (len(self),)
            if values.shape != shape:
                raise InputError(
                    f"{name} has shape {values.shape}, but there are {len(self)} beats. Give it "
                    f"the shape {shape}."
                )
            if kind is float and not np.isfinite(values).all():
                raise InputError(f"{name} has NaN or infinite values. Drop those beats.")
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, index: Any) -> Self:
        rows = np.atleast_1d(np.arange(len(self))[index])
        return replace(self, **{name: values[rows] for name, values in self._known().items()})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.signals, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Beats({self.describe()})"

    def _known(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PER_BEAT if getattr(self, name) is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        return self.signals.shape

    def describe(self) -> str:
        width = "features" if self.sfreq is None else f"samples at {self.sfreq:g} Hz"
        return f"{len(self):,} beats of {self.shape[1]} {width}"

    def unlabelled(self) -> Self:
        return replace(self, labels=None)

    def fingerprint(self) -> str:
        """A SHA-256 digest of the signals and of everything said about them."""
        digest = hashlib.sha256(json.dumps([self.shape, self.sfreq, list(self._known())]).encode())
        for values in self._known().values():
            numeric = values.dtype.kind == "f"
            digest.update(values.tobytes() if numeric else json.dumps(values.tolist()).encode())
        return digest.hexdigest()


def join_beats(parts: Sequence[Beats]) -> Beats:
    """Join beats that have one rate and width."""
    if len({(part.shape[1], part.sfreq) for part in parts}) > 1:
        raise InputError("The records differ in their sampling rate. Resample them to one rate.")
    known = parts[0]._known()
    joined: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in known}
    return replace(parts[0], **joined)


def _as_rows(values: Any) -> NDArray[np.float32]:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiubO":
            raise TypeError(array.dtype)
        with np.errstate(over="ignore"):
            array = array.astype(np.float32, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            "The beats are not a table of real numbers. Cut them to one length, and leave out "
            "columns of text, such as the labels."
        ) from error
    if array.ndim != 2 or 0 in array.shape:
        raise InputError(
            f"The beats have shape {array.shape}. Pass (beats, features), neither of them empty; "
            "a single beat is X[None]."
        )
    if len(bad := np.flatnonzero(~np.isfinite(array).all(axis=1))):
        raise InputError(
            f"The beats contain NaN or infinite values, first in row {bad[0]} ({len(bad)} of "
            f"{len(array)} rows). Drop those beats."
        )
    return array
