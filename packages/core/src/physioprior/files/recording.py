"""An opened EEG file, continuous or epoched: its channels, its events, and windows of it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.files.cut import Cut
from physioprior.files.events import Events, from_table, from_triggers
from physioprior.files.limits import check_values
from physioprior.signals.electrodes import electrode, is_auxiliary, is_eog
from physioprior.signals.inputs import eeg_channels, eog_channels
from physioprior.signals.positions import Positions, positions_in

Volts = NDArray[np.float32]  # (windows, channels, samples)
Seconds = NDArray[np.float64]


def numbered(count: int) -> list[str]:
    """The names of channels that have none."""
    return [str(number) for number in range(1, count + 1)]


class Recording(ABC):
    """``eeg`` and ``eyes`` are channels' names as the file has them, and ``others`` the rest.

    Values are volts, except on the ``unitless`` channels, where they are the file's own numbers.
    """

    def __init__(
        self,
        path: Path,
        sfreq: float,
        names: Sequence[str],
        candidates: Sequence[str],
        eyes: Sequence[str],
        unitless: Sequence[str],
        positions: Positions | None,
    ) -> None:
        self.path, self.sfreq, self.unitless, self.positions = path, sfreq, unitless, positions
        self.candidates = [
            name for name in candidates if name not in eyes and not is_auxiliary(name)
        ]
        if not self.candidates:
            raise InputError("None of its channels is EEG. Check that it is the right file.")
        # Among named electrodes, a channel such as Temp or Battery is none.
        sites = [name for name in self.candidates if electrode(name)]
        self.eeg = sites if 2 * len(sites) >= len(self.candidates) else self.candidates
        self.eyes, self.others = list(eyes), [name for name in names if name not in self.eeg]

    def note(self, text: str) -> None:
        warnings.warn(f"{self.path.name}: {text}", stacklevel=3)

    @property
    @abstractmethod
    def sources(self) -> list[Events]:
        """Each place's events, in the order in which they are trusted."""

    @abstractmethod
    def window(self, cut: Cut) -> tuple[int, int]:
        """A trial's first sample after its event, and its length."""

    @abstractmethod
    def read(
        self, names: Sequence[str], events: Events, offset: int, length: int
    ) -> tuple[Volts, NDArray[np.bool_]]:
        """The windows that lie within the recording, and which events those are."""


class Continuous(Recording):
    def __init__(
        self,
        path: Path,
        raw: Any,
        unitless: Sequence[str] = (),
        guard: Callable[[], AbstractContextManager[Any]] = nullcontext,
        events: Sequence[Events] = (),
    ) -> None:
        """``guard`` explains a failure to read ``raw``, and ``events`` add to its own."""
        channels = raw.ch_names, eeg_channels(raw.info), eog_channels(raw.info)
        super().__init__(path, raw.info["sfreq"], *channels, unitless, positions_in(raw.info))
        self._raw, self._guard, self._events, self.samples = raw, guard, events, int(raw.n_times)

    @cached_property
    def sources(self) -> list[Events]:
        marks = self._raw.annotations
        names = [str(text) for text in marks.description]
        own = Events("its annotations", marks.onset - self._raw.first_time, names)
        with self._guard():
            triggers = list(from_triggers(self._raw, self.path.suffix.lower() == ".bdf"))
        return [e for e in (*from_table(self.path), own, *self._events, *triggers) if e.names]

    def window(self, cut: Cut) -> tuple[int, int]:
        return cut.samples(self.sfreq, 0.0, 4.0)

    def read(
        self, names: Sequence[str], events: Events, offset: int, length: int
    ) -> tuple[Volts, NDArray[np.bool_]]:
        starts = np.round(events.onsets * self.sfreq) + offset
        whole = (starts >= 0) & (starts + length <= self.samples)
        if not whole.any():
            raise InputError(
                f"It is too short: it lasts {self.samples / self.sfreq:.4g} s, and no window of "
                f"{length / self.sfreq:.4g} s at an event fits inside. Check the rate, and that "
                "the events' times are in seconds, or choose a shorter window."
            )
        check_values(int(whole.sum()) * len(names) * length)
        rows = [self._raw.ch_names.index(name) for name in names]
        volts = np.empty((whole.sum(), len(names), length), np.float32)
        with self._guard(), np.errstate(over="ignore"):
            for window, start in zip(volts, starts[whole].astype(int).tolist(), strict=True):
                window[:] = self._raw.get_data(rows, start, start + length)
        return volts, whole


class Epoched(Recording):
    """``volts`` is (epochs, ``names``, samples), and starts ``tmin`` seconds after each onset.

    Arrays do not say when they start: their ``tmin`` is None, and counts as 0.
    """

    def __init__(
        self,
        path: Path,
        volts: NDArray[Any],
        sfreq: float,
        names: Sequence[str],
        *,
        labels: list[str] | None,
        onsets: Seconds,
        tmin: float | None,
        all_names: Sequence[str] = (),
        eyes: Sequence[str] = (),
        unitless: Sequence[str] = (),
        positions: Positions | None = None,
    ) -> None:
        eyes = eyes or [name for name in names if is_eog(name)]
        super().__init__(path, sfreq, all_names or names, names, eyes, unitless, positions)
        self._volts, self._names, self.tmin = volts, list(names), tmin
        self.epochs = Events(
            "its epochs", onsets, labels or [""] * len(volts), np.arange(len(volts))
        )
        self.samples = volts.shape[2]

    @property
    def sources(self) -> list[Events]:
        return [self.epochs] if any(self.epochs.names) else []

    def window(self, cut: Cut) -> tuple[int, int]:
        first = self.tmin or 0.0
        return cut.samples(self.sfreq, first, first + self.samples / self.sfreq)

    def read(
        self, names: Sequence[str], events: Events, offset: int, length: int
    ) -> tuple[Volts, NDArray[np.bool_]]:
        first = self.tmin or 0.0
        start = offset - round(first * self.sfreq)
        # MNE's epochs include their end point, so equal windows can differ by a sample.
        if start < 0 or start + length > self.samples + 1:
            raise InputError(
                f"The epochs span {first:g} to {first + self.samples / self.sfreq:g} s, and the "
                f"window {offset / self.sfreq:g} to {(offset + length) / self.sfreq:g} s. Cut "
                "longer epochs, or fit on a window inside them."
            )
        rows = [self._names.index(name) for name in names]
        assert events.rows is not None
        with np.errstate(over="ignore"):
            volts = self._volts[events.rows][:, rows, start : start + length].astype(np.float32)
        return volts, np.ones(len(volts), bool)
