"""EEG trials of equal length, with their channel names, labels and other metadata."""

import hashlib
import json
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.electrodes import standard_names
from physioprior.signals.units import microvolts_per

_PER_TRIAL = ("labels", "subjects", "sessions")


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """EEG trials of equal length, with their metadata.

    Indexing selects trials together with their metadata, as in `trials[trials.subjects == "1"]`.
    `len(trials)` is the number of trials. Every parameter is also a read-only attribute.

    Parameters
    ----------
    signals : array, shape (n_trials, n_channels, n_samples)
        The EEG, in `unit`. Stored as float32.
    sfreq : float
        The sampling rate in Hz.
    ch_names : sequence of str, optional
        The name of each channel. Electrode names are stored in their standard spelling, so
        `"EEG c3-REF"` becomes `"C3"`.
    unit : {"uV", "mV", "V", "nV"}, default "uV"
        The unit of `signals`. `"µV"` is accepted too.
    labels : array, shape (n_trials,), optional
        The class of each trial.
    subjects, sessions : array, shape (n_trials,), optional
        The subject and the session of each trial. Stored as strings.
    eog : Trials, optional
        The same trials on the recording's EOG channels, which no network reads. It is dropped if
        its number of trials, its length or its rate differs from the EEG's.
    positions : mapping of str to tuple of float, optional
        The (x, y, z) of each channel by name, in metres in MNE's head frame.
    clinical : mapping of str to mapping, optional
        Each subject's row of a clinical table.
    reference : str, optional
        The reference electrode, if it is among the channels. It is not reported as flat.

    Raises
    ------
    InputError
        If the shapes do not agree, a sample is NaN or infinite, a channel name is repeated,
        `sfreq` is not positive, or `unit` is unknown.
    """

    signals: NDArray[np.float32]
    sfreq: float
    ch_names: Sequence[str] | None = None
    unit: str = "uV"
    labels: NDArray[Any] | None = None
    subjects: NDArray[np.str_] | None = None
    sessions: NDArray[np.str_] | None = None
    eog: "Trials | None" = None
    positions: Mapping[str, tuple[float, ...]] | None = None
    clinical: Mapping[str, Mapping[str, str | float]] | None = None
    reference: str | None = None

    def __post_init__(self) -> None:
        microvolts_per(self.unit)  # raises on an unknown unit
        if not (isinstance(self.sfreq, numbers.Real) and 0 < self.sfreq < np.inf):
            raise InputError(f"sfreq is {self.sfreq!r}. Give the sampling rate in Hz, such as 250.")
        checked: dict[str, Any] = {"signals": _check_signals(self.signals)}
        checked["sfreq"] = float(self.sfreq)
        n_trials, n_channels, n_samples = checked["signals"].shape
        if self.ch_names is not None:
            checked["ch_names"] = _check_ch_names(self.ch_names, n_channels)
        for name in _PER_TRIAL:
            if (values := getattr(self, name)) is not None:
                checked[name] = np.asarray(values, dtype=None if name == "labels" else str)
                if checked[name].shape != (n_trials,):
                    raise InputError(
                        f"{name} has shape {checked[name].shape}, but there are {n_trials} trials."
                        " Give one entry per trial."
                    )
        # Trials that were cut or resampled through `replace` no longer line up with their EOG.
        eog, expected = self.eog, (n_trials, n_samples, self.sfreq)
        if eog is not None and (eog.shape[0], eog.shape[2], eog.sfreq) != expected:
            checked["eog"] = None
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_finite()

    def _check_finite(self) -> None:
        bad = np.argwhere(~np.isfinite(self.signals).all(axis=-1))
        if len(bad):
            trial, channel = bad[0]
            raise InputError(
                f"The signals contain NaN or infinite values, first in trial {trial}, channel "
                f"{self.ch_names[channel] if self.ch_names else channel} "
                f"({len(set(bad[:, 0]))} of {len(self)} trials). Drop those trials, or "
                "interpolate the channel."
            )

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, index: Any) -> Self:
        rows = np.atleast_1d(np.arange(len(self))[index])
        names = (n for n in ("signals", "eog", *_PER_TRIAL) if getattr(self, n) is not None)
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def __repr__(self) -> str:
        return f"Trials({self.describe()})"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `signals`. It lets scikit-learn split trials as it splits arrays."""
        return self.signals.shape

    def describe(self) -> str:
        """Return a line with the number of trials, their duration, channels and sampling rate."""
        n_trials, n_channels, n_samples = self.shape
        seconds = n_samples / self.sfreq
        return f"{n_trials} trials of {seconds:.3g} s, {n_channels} channels at {self.sfreq:g} Hz"

    def unlabelled(self) -> Self:
        """Return the same trials without their labels."""
        return replace(self, labels=None)

    def crop(self, start: int, length: int) -> Self:
        """Return a part of each trial.

        Parameters
        ----------
        start : int
            The first sample to keep.
        length : int
            The number of samples to keep.

        Returns
        -------
        Trials
            The shortened trials, with their EOG shortened likewise.
        """
        eog = None if self.eog is None else self.eog.crop(start, length)
        return replace(self, signals=self.signals[..., start : start + length], eog=eog)

    def pick(self, names: Sequence[str]) -> Self:
        """Return some of the channels.

        Parameters
        ----------
        names : sequence of str
            The channels to keep, in any spelling of their electrodes.

        Returns
        -------
        Trials
            The trials on those channels, in that order.

        Raises
        ------
        InputError
            If a channel is missing.
        """
        available, wanted = list(self.ch_names or ()), standard_names(names)
        if missing := [name for name in wanted if name not in available]:
            raise InputError(
                f"The channels {format_list(missing)} are missing; there are only "
                f"{format_list(available) or 'unnamed ones'}. Supply them, or work without them "
                "throughout."
            )
        rows = [available.index(name) for name in wanted]
        return replace(self, signals=self.signals[:, rows], ch_names=wanted)

    def flat_channels(self) -> list[str]:
        """Find the channels that are constant within every trial, except the reference.

        Returns
        -------
        list of str
            Their names, or their numbers from 1 if the channels have no names.
        """
        flat_in_first = np.flatnonzero(np.ptp(self.signals[0], axis=1) == 0)
        rows = [int(row) for row in flat_in_first if not np.ptp(self.signals[:, row], axis=1).any()]
        names = (self.ch_names[row] if self.ch_names else str(row + 1) for row in rows)
        return [name for name in names if name != self.reference]

    def fingerprint(self) -> str:
        """Return a SHA-256 digest of the signals and their metadata, in hexadecimal."""
        columns = (getattr(self, name) for name in _PER_TRIAL)
        metadata = [self.shape, self.sfreq, self.ch_names, self.unit]
        metadata += [None if column is None else column.tolist() for column in columns]
        metadata += [] if self.eog is None else [self.eog.fingerprint()]
        metadata += [] if self.positions is None else [dict(self.positions)]
        metadata += [] if self.clinical is None else [dict(self.clinical)]
        digest = hashlib.sha256(json.dumps(metadata).encode())
        digest.update(np.ascontiguousarray(self.signals).data)
        return digest.hexdigest()


def as_eog(signals: Any, sfreq: float, names: Sequence[str], unit: str) -> Trials | None:
    """Convert EOG to µV. EOG with gaps gives None, so that the EEG can still be used."""
    if not np.isfinite(signals).all():
        return None
    return Trials(signals * microvolts_per(unit), sfreq, names)


def concatenate_trials(parts: Sequence[Trials]) -> Trials:
    """Join trials that have the same channels, rate, length and unit."""
    if not _can_join(parts):
        raise InputError("The trials differ in channels, rate, length or unit. Make them alike.")
    names = (name for name in ("signals", *_PER_TRIAL) if getattr(parts[0], name) is not None)
    joined: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in names}
    eogs = [part.eog for part in parts if part.eog is not None]
    has_common_eog = len(eogs) == len(parts) and _can_join(eogs)
    joined["eog"] = concatenate_trials(eogs) if has_common_eog else None
    return replace(parts[0], **joined)


def _can_join(parts: Sequence[Trials]) -> bool:
    return len({(p.shape[1:], p.sfreq, p.unit, tuple(p.ch_names or ())) for p in parts}) == 1


def _check_signals(values: Any) -> NDArray[np.float32]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError("The trials differ in shape. Cut them to one length.") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"The signals have type {array.dtype}. Pass an array of real numbers.")
    if array.ndim != 3 or 0 in array.shape:
        raise InputError(
            f"The signals have shape {array.shape}. Pass (trials, channels, samples), none of them "
            "empty; a single trial is X[None]."
        )
    return array.astype(np.float32, copy=False)


def _check_ch_names(names: Sequence[str], n_channels: int) -> tuple[str, ...]:
    if isinstance(names, str) or len(names) != n_channels:
        raise InputError(
            f"ch_names has {1 if isinstance(names, str) else len(names)} entries, but the signals "
            f"have {n_channels} channels. Give a list with one name per channel, and check that "
            "the axes are (trials, channels, samples)."
        )
    standard = standard_names(names)
    if repeated := sorted({name for name in standard if standard.count(name) > 1}):
        listed = format_list(repeated)
        raise InputError(f"ch_names repeats {listed}. Give each channel its own name.")
    return standard
