"""Equal-length stretches of EEG, with everything needed to read them."""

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
    """EEG trials. ``signals`` is (trials, channels, samples), in ``unit``, at ``sfreq`` Hz.

    ``labels``, ``subjects`` and ``sessions`` have one entry per trial, where known. Channel names
    are stored in their standard spelling. Indexing selects trials. ``eog`` holds the same
    trials on the recording's EOG channels, which no network reads. ``positions`` maps channel names
    to (x, y, z) in metres, where the recording has them. ``clinical`` maps subjects to their rows
    of a clinical table. ``reference`` names the reference electrode, if that is a flat channel.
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
        microvolts_per(self.unit)
        if not (isinstance(self.sfreq, numbers.Real) and 0 < self.sfreq < np.inf):
            raise InputError(f"sfreq is {self.sfreq!r}. Give the sampling rate in Hz, such as 250.")
        checked: dict[str, Any] = {"signals": _as_signals(self.signals), "sfreq": float(self.sfreq)}
        trials, channels, samples = checked["signals"].shape
        if self.ch_names is not None:
            checked["ch_names"] = _as_names(self.ch_names, channels)
        for name in _PER_TRIAL:
            if (values := getattr(self, name)) is not None:
                checked[name] = np.asarray(values, dtype=None if name == "labels" else str)
                if checked[name].shape != (trials,):
                    raise InputError(
                        f"{name} has shape {checked[name].shape}, but there are {trials} trials. "
                        "Give one entry per trial."
                    )
        # Trials that were cut or resampled through ``replace`` no longer line up with their EOG.
        if self.eog is not None and (self.eog.shape[::2], self.eog.sfreq) != (
            (trials, samples),
            self.sfreq,
        ):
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
        known = (n for n in ("signals", "eog", *_PER_TRIAL) if getattr(self, n) is not None)
        return replace(self, **{name: getattr(self, name)[rows] for name in known})

    def __repr__(self) -> str:
        return f"Trials({self.describe()})"

    @property
    def shape(self) -> tuple[int, ...]:
        """(trials, channels, samples). With it, scikit-learn splits trials as it does arrays."""
        return self.signals.shape

    def describe(self) -> str:
        trials, channels, samples = self.shape
        seconds = samples / self.sfreq
        return f"{trials} trials of {seconds:.3g} s, {channels} channels at {self.sfreq:g} Hz"

    def unlabelled(self) -> Self:
        return replace(self, labels=None)

    def cropped(self, start: int, length: int) -> Self:
        """Keep ``length`` samples from the sample ``start``."""
        eog = None if self.eog is None else self.eog.cropped(start, length)
        return replace(self, signals=self.signals[..., start : start + length], eog=eog)

    def pick(self, names: Sequence[str]) -> Self:
        """Keep the named channels, in that order."""
        have, wanted = list(self.ch_names or ()), standard_names(names)
        if missing := [name for name in wanted if name not in have]:
            raise InputError(
                f"The channels {format_list(missing)} are missing; there are only "
                f"{format_list(have) or 'unnamed ones'}. Supply them, or work without them "
                "throughout."
            )
        rows = [have.index(name) for name in wanted]
        return replace(self, signals=self.signals[:, rows], ch_names=wanted)

    def flat_channels(self) -> list[str]:
        """Those that never change within a trial, bar the reference. Unnamed ones count from 1."""
        suspects = np.flatnonzero(np.ptp(self.signals[0], axis=1) == 0)
        rows = [int(row) for row in suspects if not np.ptp(self.signals[:, row], axis=1).any()]
        names = (self.ch_names[row] if self.ch_names else str(row + 1) for row in rows)
        return [name for name in names if name != self.reference]

    def fingerprint(self) -> str:
        """A SHA-256 digest of the signals and of everything said about them."""
        columns = (getattr(self, name) for name in _PER_TRIAL)
        about = [self.shape, self.sfreq, self.ch_names, self.unit]
        about += [None if column is None else column.tolist() for column in columns]
        about += [] if self.eog is None else [self.eog.fingerprint()]
        about += [] if self.positions is None else [dict(self.positions)]
        about += [] if self.clinical is None else [dict(self.clinical)]
        digest = hashlib.sha256(json.dumps(about).encode())
        digest.update(np.ascontiguousarray(self.signals).data)
        return digest.hexdigest()


def as_eog(signals: Any, sfreq: float, names: Sequence[str], unit: str) -> Trials | None:
    """EOG (trials, channels, samples) in µV. A gap in it is no reason to refuse the EEG."""
    if not np.isfinite(signals).all():
        return None
    return Trials(signals * microvolts_per(unit), sfreq, names)


def concatenate(parts: Sequence[Trials]) -> Trials:
    """Join trials that have the same channels, rate, length and unit."""
    if not _alike(parts):
        raise InputError("The trials differ in channels, rate, length or unit. Make them alike.")
    known = (name for name in ("signals", *_PER_TRIAL) if getattr(parts[0], name) is not None)
    joined: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in known}
    eogs = [part.eog for part in parts if part.eog is not None]
    joined["eog"] = concatenate(eogs) if len(eogs) == len(parts) and _alike(eogs) else None
    return replace(parts[0], **joined)


def _alike(parts: Sequence[Trials]) -> bool:
    return len({(p.shape[1:], p.sfreq, p.unit, tuple(p.ch_names or ())) for p in parts}) == 1


def _as_signals(values: Any) -> NDArray[np.float32]:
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


def _as_names(names: Sequence[str], channels: int) -> tuple[str, ...]:
    if isinstance(names, str) or len(names) != channels:
        raise InputError(
            f"ch_names has {1 if isinstance(names, str) else len(names)} entries, but the signals "
            f"have {channels} channels. Give a list with one name per channel, and check that the "
            "axes are (trials, channels, samples)."
        )
    spelled = standard_names(names)
    if repeated := sorted({name for name in spelled if spelled.count(name) > 1}):
        raise InputError(
            f"ch_names repeats {format_list(repeated)}. Give each channel its own name."
        )
    return spelled
