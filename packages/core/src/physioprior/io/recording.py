"""An opened file of any format, continuous or epoched: its channels, events and samples."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list
from physioprior.io.annotations.events import Events, merge_trigger_lines
from physioprior.io.bids import table_events, with_channel_table
from physioprior.io.channels import Channel, ChannelType, eeg_channel_names, refine_channel_types
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.limits import check_size, check_values
from physioprior.io.source import Source
from physioprior.signals.arrays import Samples
from physioprior.signals.electrodes import Positions, is_scalp_site
from physioprior.signals.montages import renamed_sites
from physioprior.signals.processing.qrs import ecg_among_eeg
from physioprior.signals.units import microvolts_per

Volts = NDArray[np.float32]  # (windows, channels, samples); the file's numbers without a unit

_BEAT_WINDOW = 1.2  # seconds: it holds a heartbeat, but mostly no blink and no cue's artefact


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel from start to end, at its own rate."""

    values: Samples  # in ``unit``, with NaN in gaps. A format may leave a long channel in its file
    sfreq: float
    unit: str | None


def volts_per(unit: str | None) -> float:
    return microvolts_per(unit or "V") / 1e6


class Recording(ABC):
    """``eeg`` and ``eyes`` are channels' names as the file has them."""

    format = ""
    positions: Positions | None = None
    sites: Mapping[str, str] = {}  # the user's names for its EEG channels → its own
    # The local time of day at the first sample. The date is left out: it can identify a patient.
    start_time: datetime.time | None = None
    usually_ecg = False  # whether the format's voltages are ECG unless they say otherwise
    is_simultaneous = True  # or else each channel is a recording of its own

    def __init__(
        self, source: Source, channels: Sequence[Channel], sfreq: float, samples: int
    ) -> None:
        check_size(len(channels), samples, sfreq)
        self.source, self.path, self.note = source, source.paths[-1], source.note
        self.sfreq, self.samples = float(sfreq), samples
        channels = source.with_markers(with_channel_table(source, refine_channel_types(channels)))
        sites, note = renamed_sites([channel.name for channel in channels])
        if note:
            self.note(note)
        self.channels = [
            replace(c, name=sites[c.name], alias=c.name) if c.name in sites else c for c in channels
        ]
        self.rows = {channel.name: row for row, channel in enumerate(self.channels)}
        self.maybe_eeg, self.eyes = eeg_channel_names(self.channels), self.named(ChannelType.EOG)

    @cached_property
    def eeg(self) -> list[str]:
        """``maybe_eeg`` goes by the names. Of those without a site, one with heartbeats is none."""
        unknown = self.named(ChannelType.UNKNOWN)
        unnamed = [name for name in self.maybe_eeg if name in unknown and not is_scalp_site(name)]
        length = round(_BEAT_WINDOW * self.sfreq) + 1
        if not (unnamed and isinstance(self, ContinuousRecording) and self.samples > 4 * length):
            return self.maybe_eeg
        onsets = np.linspace(0, self.samples - length - 1, 40) / self.sfreq
        pieces = self.read(unnamed, Events("", "", onsets, []), 0, length).swapaxes(0, 1)
        ecg = set(compress(unnamed, ecg_among_eeg(pieces, self.sfreq)))
        return [name for name in self.maybe_eeg if name not in ecg]

    def named(self, *kinds: ChannelType) -> list[str]:
        return [channel.name for channel in self.channels if channel.kind in kinds]

    def left_out(self, used: Iterable[str]) -> dict[str, str]:
        """Each other channel's name → why it is not among ``used``."""
        kept = set(used)
        reasons = dict.fromkeys(self.maybe_eeg, "an ECG, by its waveform")
        reasons |= dict.fromkeys(self.eeg, "not asked for")
        return {c.name: reasons.get(c.name, c.reason) for c in self.channels if c.name not in kept}

    @cached_property
    def all_sources(self) -> list[Events]:
        """Each place's events, in the order in which they are trusted."""
        found = [events for events in self._events() if events.names]
        if self.source.markers and "," in self.source.markers:
            lines = [events for events in found if self.source.names_markers(events.name)]
        else:
            lines = [e for e in found if e.is_trigger_line and not e.guessed]
        return found + ([merge_trigger_lines(lines)] if len(lines) > 1 else [])

    @property
    def sources(self) -> list[Events]:
        """Only the place that ``markers`` names, if it is given."""
        if self.source.markers is None:
            return self.all_sources
        if chosen := [e for e in self.all_sources if self.source.names_markers(e.name)]:
            return self.all_sources[-1:] if "," in self.source.markers and chosen[1:] else chosen
        others = format_list(dict.fromkeys(events.name for events in self.all_sources))
        raise InputError(
            f"It has no events in {self.source.markers}. "
            + (f"Give --markers one of: {others}." if others else "It has none elsewhere either.")
        )

    def without_absent_markers(self) -> Self:
        """For a name that was given for other files, which this one need not have."""
        if not any(self.source.names_markers(events.name) for events in self.all_sources):
            self.source = replace(self.source, markers=None)
        return self

    @property
    @abstractmethod
    def seconds(self) -> float: ...

    @abstractmethod
    def _events(self) -> Iterable[Events]: ...

    @abstractmethod
    def trace(self, name: str) -> Trace: ...

    @abstractmethod
    def window(self, cut: EpochSpec) -> tuple[int, int]:
        """A trial's first sample after its event, and its length."""

    def contains(self, events: Events, offset: int, length: int) -> NDArray[np.bool_]:
        """Which events' windows lie within the recording."""
        return np.ones(len(events.names), bool)

    @abstractmethod
    def read(self, names: Sequence[str], events: Events, offset: int, length: int) -> Volts:
        """The windows that lie within the recording."""


class ContinuousRecording(Recording):
    """A format gives ``trace``, and ``_fill`` too if it can read a window alone."""

    events: Sequence[Events] = ()

    @property
    def seconds(self) -> float:
        return self.samples / self.sfreq

    def _events(self) -> Iterable[Events]:
        return [*table_events(self.source), *self._own_events()]

    def _own_events(self) -> Iterable[Events]:
        return self.events

    def window(self, cut: EpochSpec) -> tuple[int, int]:
        return cut.samples(self.sfreq, 0.0, 4.0)

    def contains(self, events: Events, offset: int, length: int) -> NDArray[np.bool_]:
        starts = np.round(events.onsets * self.sfreq) + offset
        whole = (starts >= 0) & (starts + length <= self.samples)
        distance = np.maximum(-events.onsets, events.onsets - self.seconds).min(initial=np.inf)
        if not whole.any() and 1 < distance < np.inf:
            raise InputError(
                f"Its events lie {distance:.2g} s outside its {self.seconds:.4g} s of signal: the "
                "two have different clocks or units. Give the events in seconds from the first "
                f"sample, in a table {self.source.path.stem}_events.tsv."
            )
        if not whole.any():
            raise InputError(
                f"It is too short: it lasts {self.seconds:.4g} s, and no window of "
                f"{length / self.sfreq:.4g} s at an event fits inside. Check the rate, and that "
                "the events' times are in seconds, or choose a shorter window."
            )
        return whole

    def read(self, names: Sequence[str], events: Events, offset: int, length: int) -> Volts:
        starts = np.round(events.onsets * self.sfreq) + offset
        whole = self.contains(events, offset, length)
        check_values(int(whole.sum()) * len(names) * length)
        volts = np.empty((whole.sum(), len(names), length), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            self._fill(volts, names, starts[whole].astype(int).tolist())
        return volts

    def _fill(self, volts: Volts, names: Sequence[str], starts: Sequence[int]) -> None:
        for row, name in enumerate(names):
            self._fill_channel(volts[:, row], self.trace(name), starts)

    def _fill_channel(self, windows: Volts, trace: Trace, starts: Sequence[int]) -> None:
        """(windows, samples) at the recording's rate, with NaN after a shorter channel's end."""
        up, down = Fraction(self.sfreq / trace.sfreq).limit_denominator(1000).as_integer_ratio()
        up, margin = up or 1, 16 * (up != down)  # steps of ``up`` samples, for the filter's length
        for window, start in zip(windows, starts, strict=True):
            first, end = max(start // up - margin, 0), -(-(start + len(window)) // up) + margin
            values = trace.values[min(first * down, len(trace.values)) : end * down]
            if up != down and len(values):
                from scipy.signal import resample_poly  # it is slow to import, and rarely needed

                values = resample_poly(values, up, down, padtype="edge")
            values = values[start - first * up :][: len(window)]
            window[: len(values)] = values * np.float64(volts_per(trace.unit))
            window[len(values) :] = np.nan


class InMemoryRecording(ContinuousRecording):
    """``values`` has an array for each channel that is a waveform, in the channel's unit."""

    def __init__(
        self,
        source: Source,
        channels: Sequence[Channel],
        values: Sequence[NDArray[Any] | None],
        sfreq: float,
        *,
        rates: Sequence[float] = (),
        events: Sequence[Events] = (),
    ) -> None:
        """``rates`` are the channels' own, where they differ."""
        self._values, self._rates = list(values), list(rates or [sfreq] * len(values))
        self.events = list(events)
        pairs = zip(values, self._rates, strict=True)
        seconds = max(
            (len(signal) / rate for signal, rate in pairs if signal is not None), default=0
        )
        super().__init__(source, channels, sfreq, round(seconds * sfreq))

    def adopt(self, other: "InMemoryRecording", kind: ChannelType) -> None:
        """Add the other's channels of one kind, at their own rate."""
        for name in other.named(kind):
            row, self.rows[name] = other.rows[name], len(self.channels)
            self.channels.append(other.channels[row])
            self._values.append(other._values[row])
            self._rates.append(other._rates[row])

    def trace(self, name: str) -> Trace:
        row = self.rows[name]
        channel, values = self.channels[row], self._values[row]
        if values is None or values.dtype.kind not in "fiu":
            raise InputError(f"{name} holds no signal: {channel.reason}. Choose another.")
        with np.errstate(over="ignore"):
            self._values[row] = single = values.astype(np.float32, copy=False)
        return Trace(single, self._rates[row], channel.unit)


class EpochedRecording(Recording):
    """``values`` is (epochs, channels, samples), and starts ``tmin`` seconds after each onset.

    Arrays do not say when they start: their ``tmin`` is None, and counts as 0.
    """

    def __init__(
        self,
        source: Source,
        channels: Sequence[Channel],
        values: NDArray[Any],
        sfreq: float,
        epochs: Events,
        tmin: float | None = None,
    ) -> None:
        super().__init__(source, channels, sfreq, values.shape[2])
        self._values, self.tmin = values, None if tmin is None else float(tmin)
        self.epochs = replace(epochs, rows=np.arange(len(values)))

    @property
    def seconds(self) -> float:
        return len(self._values) * self.samples / self.sfreq

    def _events(self) -> Iterable[Events]:
        return [self.epochs] if any(self.epochs.names) else []

    def trace(self, name: str) -> Trace:
        raise InputError("It is cut into epochs. Give the continuous recording.")

    def window(self, cut: EpochSpec) -> tuple[int, int]:
        first = self.tmin or 0.0
        return cut.samples(self.sfreq, first, first + self.samples / self.sfreq)

    def read(self, names: Sequence[str], events: Events, offset: int, length: int) -> Volts:
        first = self.tmin or 0.0
        start = offset - round(first * self.sfreq)
        # MNE's epochs include their end point, so equal windows can differ by a sample.
        if start < 0 or start + length > self.samples + 1:
            raise InputError(
                f"The epochs span {first:g} to {first + self.samples / self.sfreq:g} s, and the "
                f"window {offset / self.sfreq:g} to {(offset + length) / self.sfreq:g} s. Cut "
                "longer epochs, or fit on a window inside them."
            )
        rows = [self.rows[name] for name in names]
        assert events.rows is not None
        values = self._values[events.rows][:, rows, start : start + length]
        gains = np.array([volts_per(self.channels[row].unit) for row in rows])
        with np.errstate(over="ignore"):
            return (values if (gains == 1).all() else values * gains[:, None]).astype(np.float32)
