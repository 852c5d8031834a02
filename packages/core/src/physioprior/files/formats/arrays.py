"""EEG as arrays in a MAT or NPZ file. Variables are found by their usual names, in structs too."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.io import whosmat

from physioprior.errors import InputError, listing
from physioprior.files.events import Events, code_name, from_marks
from physioprior.files.limits import AGAIN, agreed_rate, check_size, check_values
from physioprior.files.recording import Continuous, Epoched, Recording, numbered
from physioprior.signals.units import microvolts_per, stated_unit

SUFFIXES = (".mat", ".npz")

# Names without case and underscores
_SIGNALS = (
    "x",
    "data",
    "signals",
    "signal",
    "eeg",
    "epochs",
    "trials",
    "rawdata",
    "cleandata",
    "cnt",
)
_RATES = ("sfreq", "fs", "srate", "sr", "rate", "samplerate", "samplingrate", "fsample")
_NAMES = ("chnames", "channels", "channelnames", "channames", "chans", "clab", "electrodes")
_LABELS = ("y", "labels", "label", "classes", "targets")
_ONSETS = ("onsets", "onset")  # in seconds

Variables = Mapping[str, NDArray[Any]]


def as_raw(volts: NDArray[Any], sfreq: float, names: Sequence[str]) -> Any:
    _check_distinct(names)
    return mne.io.RawArray(volts, mne.create_info(list(names), sfreq, "eeg"), verbose="error")


def _check_distinct(names: Sequence[str]) -> None:
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"It has the channels {listing(repeated)} twice. Rename or delete one.")


def open_arrays(path: Path, sfreq: float | None) -> Recording:
    variables = _variables(path)
    signals, rate = _signals(variables), _first(variables, _RATES)
    unit = _first(variables, ("unit", "units"))
    if rate is not None and (rate.size != 1 or rate.dtype.kind not in "fiu"):
        raise InputError("Its sampling rate is not one number. Save it as one, in Hz.")
    sfreq = agreed_rate(None if rate is None else float(rate.item()), sfreq)
    names, labels = (_texts(_first(variables, keys)) for keys in (_NAMES, _LABELS))
    if names is None and labels and len(set(labels)) == len(labels) == min(signals.shape[-2:]):
        names, labels = labels, None  # FieldTrip and others call the channels' names labels
    signals = _oriented(signals, names, labels)
    check_size(signals.shape[-2], signals.shape[-1], sfreq)
    names = names or numbered(signals.shape[-2])
    _check_distinct(names)
    stated = stated_unit(" ".join(set(_texts(unit) or ())))
    volts, unitless = signals * (microvolts_per(stated or "V") / 1e6), [] if stated else names
    if signals.ndim == 2:
        events = list(_events(variables, labels, signals.shape[1], sfreq))
        return Continuous(path, as_raw(volts, sfreq, names), unitless, events=events)
    onsets = np.arange(len(signals)) * signals.shape[2] / sfreq
    return Epoched(
        path, volts, sfreq, names, labels=labels, onsets=onsets, tmin=None, unitless=unitless
    )


def _variables(path: Path) -> Variables:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(
                _flattened(_read_npz(path) if path.suffix.lower() == ".npz" else _read_mat(path))
            )
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds on a damaged file
        raise InputError(
            f"It cannot be read as {path.suffix[1:].upper()} ({type(error).__name__}): it is "
            f"damaged or truncated, or of another type than its name says. {AGAIN}"
        ) from error


def _read_npz(path: Path) -> dict[str, Any]:
    content, total = {}, 0
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                is_first_version = np.lib.format.read_magic(file) == (1, 0)
                read = getattr(np.lib.format, f"read_array_header_{2 - is_first_version}_0")
                shape, _, kind = read(file)
                total += math.prod(shape) * max(kind.itemsize // 8, 1)
                check_values(total)
                if kind.hasobject:
                    raise InputError(
                        f"Its {name} is pickled, and reading that could run code. Save text with "
                        "dtype=str."
                    )
                file.seek(0)
                content[name.removesuffix(".npy")] = np.lib.format.read_array(file)
    return content


def _read_mat(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat  # it imports h5py, for MATLAB 7.3

    try:
        check_values(sum(math.prod(shape) for _, shape, _ in whosmat(path)))
    except NotImplementedError:
        import h5py

        sizes: list[int] = []
        with h5py.File(path) as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
        check_values(sum(sizes))
    return read_mat(path)


def _flattened(content: Mapping[str, Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Outer variables come last, and so win over fields of the same name."""
    for value in content.values():
        if isinstance(value, dict):
            yield from _flattened(value)
    for name, value in content.items():
        if not (isinstance(value, dict) or name.startswith("__")):
            try:
                yield re.sub(r"[\W_]", "", name).lower(), np.asarray(value)
            except ValueError:  # cells of unequal size
                continue


def _first(variables: Variables, names: Sequence[str]) -> NDArray[Any] | None:
    return next((variables[name] for name in names if name in variables), None)


def _texts(values: NDArray[Any] | None) -> list[str] | None:
    return None if values is None or not values.size else [code_name(v) for v in values.ravel()]


def _signals(variables: Variables) -> NDArray[Any]:
    one_channel = {n: v[None] for n, v in variables.items() if n in _SIGNALS and v.ndim == 1}
    variables = {**variables, **one_channel}
    numeric = {
        n: v for n, v in variables.items() if v.dtype.kind in "fiu" and v.ndim in (2, 3) and v.size
    }
    largest = max((values.size for values in numeric.values()), default=0)
    large = {name: values for name, values in numeric.items() if 10 * values.size >= largest}
    signals = next(iter(large.values())) if len(large) == 1 else _first(large, _SIGNALS)
    if signals is None:
        problem = f"Any of {listing(large)} may be the EEG" if large else "It holds no array of EEG"
        raise InputError(
            f"{problem}. Save it as X: (trials, channels, samples), or (channels, samples)."
        )
    return signals


def _oriented(
    signals: NDArray[Any], names: list[str] | None, labels: list[str] | None
) -> NDArray[Any]:
    """Samples are the longest axis that the names and the labels leave free."""
    shape, axes = signals.shape, list(range(signals.ndim))

    def take(kind: str, count: int, usual: int) -> int:
        fitting = [axis for axis in axes if shape[axis] == count]
        if not fitting:
            raise InputError(
                f"It has {count} {kind} for an array of shape {shape}. Give one for each."
            )
        axes.remove(axis := usual if usual in fitting else fitting[0])
        return axis

    trials = take("labels", len(labels), 0) if labels and signals.ndim == 3 else None
    channels = take("channel names", len(names), signals.ndim - 2) if names else None
    axes.remove(samples := max(reversed(axes), key=lambda axis: shape[axis]))
    channels = axes.pop() if channels is None else channels
    return signals.transpose(*axes, *([] if trials is None else [trials]), channels, samples)


def _events(
    variables: Variables, labels: list[str] | None, samples: int, sfreq: float
) -> Iterator[Events]:
    """MNE's (sample, 0, code) rows; onsets with labels; or a label for each sample."""
    rows, onsets = variables.get("events"), _first(variables, _ONSETS)
    if rows is not None and rows.ndim == 2 and rows.shape[1] in (2, 3) and rows.dtype.kind in "fiu":
        yield Events("its events", rows[:, 0] / sfreq, _texts(rows[:, -1]) or [])
    if labels and onsets is not None and onsets.size == len(labels) and onsets.dtype.kind in "fiu":
        yield Events("its onsets", onsets.ravel().astype(float), labels)
    elif labels and len(labels) == samples:
        yield from_marks("its labels", np.array(labels), sfreq)
