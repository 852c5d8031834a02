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

_METADATA_DTYPES = {"labels": None, "subjects": str, "onsets": float, "intervals": float}


@dataclass(frozen=True, eq=False, repr=False)
class Beats:
    """Heartbeats, with their labels and times.

    Indexing selects beats together with their metadata, as in `beats[beats.labels == "V"]`.
    `len(beats)` is the number of beats, and `numpy.asarray(beats)` gives the signals. Every
    parameter is also a read-only attribute.

    Parameters
    ----------
    signals : array, shape (n_beats, n_samples) or (n_beats, n_features)
        A window of one lead around each R peak in mV, or a row of features. Stored as float32.
    sfreq : float, optional
        The sampling rate in Hz. None means that the rows are features.
    labels : array, shape (n_beats,), optional
        The class of each beat.
    subjects : array, shape (n_beats,), optional
        The record or patient of each beat. Stored as strings.
    onsets : array, shape (n_beats,), optional
        The time of each R peak in its subject's recording, in seconds.
    intervals : array, shape (n_beats, 2), optional
        The RR intervals before and after each beat, in seconds.

    Raises
    ------
    InputError
        If the shapes do not agree, a value is NaN or infinite, or `sfreq` is not positive.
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
        object.__setattr__(self, "signals", _check_signals(self.signals))
        for name, dtype in _METADATA_DTYPES.items():
            if getattr(self, name) is None:
                continue
            values: NDArray[Any] = np.asarray(getattr(self, name), dtype=dtype)
            shape = (len(self), 2) if name == "intervals" else (len(self),)
            if values.shape != shape:
                raise InputError(
                    f"{name} has shape {values.shape}, but there are {len(self)} beats. Give it "
                    f"the shape {shape}."
                )
            if dtype is float and not np.isfinite(values).all():
                raise InputError(f"{name} has NaN or infinite values. Drop those beats.")
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, index: Any) -> Self:
        rows = np.atleast_1d(np.arange(len(self))[index])
        return replace(self, **{name: values[rows] for name, values in self._arrays().items()})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.signals, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Beats({self.describe()})"

    def _arrays(self) -> dict[str, Any]:
        """The arrays that have a row for each beat and are not None."""
        names = ("signals", *_METADATA_DTYPES)
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `signals`."""
        return self.signals.shape

    def describe(self) -> str:
        """Return a line with the number of beats, their length and their sampling rate."""
        width = "features" if self.sfreq is None else f"samples at {self.sfreq:g} Hz"
        return f"{len(self):,} beats of {self.shape[1]} {width}"

    def unlabelled(self) -> Self:
        """Return the same beats without their labels."""
        return replace(self, labels=None)

    def fingerprint(self) -> str:
        """Return a SHA-256 digest of the signals and their metadata, in hexadecimal."""
        arrays = self._arrays()
        digest = hashlib.sha256(json.dumps([self.shape, self.sfreq, list(arrays)]).encode())
        for values in arrays.values():
            is_float = values.dtype.kind == "f"
            digest.update(values.tobytes() if is_float else json.dumps(values.tolist()).encode())
        return digest.hexdigest()


def concatenate_beats(parts: Sequence[Beats]) -> Beats:
    """Join beats that have the same sampling rate and length."""
    if len({(part.shape[1], part.sfreq) for part in parts}) > 1:
        raise InputError("The records differ in their sampling rate. Resample them to one rate.")
    names = parts[0]._arrays()
    joined: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in names}
    return replace(parts[0], **joined)


def _check_signals(values: Any) -> NDArray[np.float32]:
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
