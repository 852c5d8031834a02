"""An opened file of any format, continuous or epoched: its channels, events and samples."""

import datetime
import math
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
from physioprior.io.bids import apply_channel_table, read_events_table
from physioprior.io.channels import Channel, ChannelType, eeg_channel_names, refine_channel_types
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.limits import check_size, check_value_count
from physioprior.io.source import Source
from physioprior.signals.arrays import BoolArray, Samples
from physioprior.signals.electrodes import Positions, is_scalp_site
from physioprior.signals.montages import infer_site_names
from physioprior.signals.processing.qrs import find_ecg_channels
from physioprior.signals.units import microvolts_per

Volts = NDArray[np.float32]  # (windows, channels, samples); as stored, if the file has no unit

# The search for an ECG among unnamed EEG channels looks at this many windows of this duration (s).
# Such a window holds a heartbeat, but mostly no blink and no artefact of a cue.
_N_ECG_WINDOWS, _ECG_WINDOW_S = 40, 1.2


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel from start to end, at its own rate."""

    values: Samples  # in ``unit``, with NaN in gaps. A format may leave a long channel in its file
    sfreq: float
    unit: str | None


def volts_per(unit: str | None) -> float:
    return microvolts_per(unit or "V") / 1e6


class Recording(ABC):
    """An opened file. Its samples are read on demand, by ``trace`` or ``read``.

    Attributes
    ----------
    n_samples : int
        The length at ``sfreq``; in an epoched file, the length of one epoch.
    channel_index : dict
        A channel's name → its index in ``channels``.
    eeg_candidates, eog : list of str
        The channels that are EEG by their names and types, and the EOG channels.
    """

    format = ""
    positions: Positions | None = None
    # From --montage: an electrode → the file's name for its channel
    montage: Mapping[str, str] = {}
    # The local time of day at the first sample. The date is left out: it can identify a patient.
    start_time: datetime.time | None = None
    usually_ecg = False  # whether the format's voltages are ECG unless they say otherwise
    is_simultaneous = True  # or else each channel is a recording of its own

    def __init__(
        self, source: Source, channels: Sequence[Channel], sfreq: float, n_samples: int
    ) -> None:
        check_size(len(channels), n_samples, sfreq)
        self.source, self.path, self.note = source, source.paths[-1], source.note
        self.sfreq, self.n_samples = float(sfreq), n_samples
        channels = source.with_markers(apply_channel_table(source, refine_channel_types(channels)))
        sites, note = infer_site_names([channel.name for channel in channels])
        if note:
            self.note(note)
        self.channels = [
            replace(c, name=sites[c.name], alias=c.name) if c.name in sites else c for c in channels
        ]
        self.channel_index = {channel.name: row for row, channel in enumerate(self.channels)}
        self.eeg_candidates = eeg_channel_names(self.channels)
        self.eog = self.names_of_type(ChannelType.EOG)

    @cached_property
    def eeg(self) -> list[str]:
        """The EEG channels: the candidates, less those that have no site and show heartbeats."""
        unknown = self.names_of_type(ChannelType.UNKNOWN)
        unnamed = [n for n in self.eeg_candidates if n in unknown and not is_scalp_site(n)]
        length = round(_ECG_WINDOW_S * self.sfreq) + 1
        if not (unnamed and isinstance(self, ContinuousRecording) and self.n_samples > 4 * length):
            return self.eeg_candidates
        onsets = np.linspace(0, self.n_samples - length - 1, _N_ECG_WINDOWS) / self.sfreq
        windows = self.read(unnamed, Events("", "", onsets, []), 0, length)
        ecg = set(compress(unnamed, find_ecg_channels(windows.swapaxes(0, 1), self.sfreq)))
        return [name for name in self.eeg_candidates if name not in ecg]

    def channel(self, name: str) -> Channel:
        return self.channels[self.channel_index[name]]

    def names_of_type(self, *kinds: ChannelType) -> list[str]:
        """Return the names of the channels of these types."""
        return [channel.name for channel in self.channels if channel.kind in kinds]

    def exclusion_reasons(self, used: Iterable[str]) -> dict[str, str]:
        """Map the name of each channel that is not in ``used`` to the reason."""
        kept = set(used)
        reasons = dict.fromkeys(self.eeg_candidates, "an ECG, by its waveform")
        reasons |= dict.fromkeys(self.eeg, "not asked for")
        return {c.name: reasons.get(c.name, c.reason) for c in self.channels if c.name not in kept}

    @cached_property
    def all_event_sources(self) -> list[Events]:
        """The events of each source, the most trusted first. Merged trigger lines come last."""
        sources = [events for events in self._read_events() if events.names]
        if "," in (self.source.markers or ""):
            lines = [events for events in sources if self.source.is_in_markers(events.name)]
        else:
            certain = [events for events in sources if not events.is_guessed]
            lines = [events for events in certain if events.is_trigger_line]
        return [*sources, merge_trigger_lines(lines)] if len(lines) > 1 else sources

    @property
    def event_sources(self) -> list[Events]:
        """The sources of events that --markers names, or all of them without that option."""
        markers, sources = self.source.markers, self.all_event_sources
        if markers is None:
            return sources
        if chosen := [events for events in sources if self.source.is_in_markers(events.name)]:
            is_merged = "," in markers and len(chosen) > 1
            return sources[-1:] if is_merged else chosen
        others = format_list(dict.fromkeys(events.name for events in sources))
        remedy = f"Give --markers one of: {others}." if others else "It has none elsewhere either."
        raise InputError(f"It has no events in {markers}. {remedy}")

    def ignore_absent_markers(self) -> Self:
        """Ignore --markers if this file has no such source: the name was given for other files."""
        if not any(self.source.is_in_markers(events.name) for events in self.all_event_sources):
            self.source = replace(self.source, markers=None)
        return self

    @property
    @abstractmethod
    def seconds(self) -> float: ...

    @abstractmethod
    def _read_events(self) -> Iterable[Events]: ...

    @abstractmethod
    def trace(self, name: str) -> Trace: ...

    @abstractmethod
    def window(self, epoch_spec: EpochSpec) -> tuple[int, int]:
        """Return a trial's offset from its event, and its length, in samples."""

    def contains(self, events: Events, offset: int, length: int) -> BoolArray:
        """For each event, whether its window lies within the recording."""
        return np.ones(len(events.names), bool)

    @abstractmethod
    def read(self, names: Sequence[str], events: Events, offset: int, length: int) -> Volts:
        """Read the named channels in those windows that lie within the recording."""


class ContinuousRecording(Recording):
    """A subclass implements ``trace``, and ``_fill`` too if it can read single windows."""

    events: Sequence[Events] = ()

    @property
    def seconds(self) -> float:
        return self.n_samples / self.sfreq

    def _read_events(self) -> Iterable[Events]:
        return [*read_events_table(self.source), *self._embedded_events()]

    def _embedded_events(self) -> Iterable[Events]:
        """The events in the file itself, and not in a table beside it."""
        return self.events

    def window(self, epoch_spec: EpochSpec) -> tuple[int, int]:
        return epoch_spec.window_in_samples(self.sfreq, 0.0, 4.0)

    def contains(self, events: Events, offset: int, length: int) -> BoolArray:
        starts = events.onset_samples(self.sfreq) + offset
        is_inside = (starts >= 0) & (starts + length <= self.n_samples)
        if is_inside.any():
            return is_inside
        distance = np.maximum(-events.onsets, events.onsets - self.seconds).min(initial=np.inf)
        if 1 < distance < np.inf:
            raise InputError(
                f"Its events lie {distance:.2g} s outside its {self.seconds:.4g} s of signal: the "
                "two have different clocks or units. Give the events in seconds from the first "
                f"sample, in a table {self.source.path.stem}_events.tsv."
            )
        raise InputError(
            f"It is too short: it lasts {self.seconds:.4g} s, and no window of "
            f"{length / self.sfreq:.4g} s at an event fits inside. Check the rate, and that "
            "the events' times are in seconds, or choose a shorter window."
        )

    def read(self, names: Sequence[str], events: Events, offset: int, length: int) -> Volts:
        starts = events.onset_samples(self.sfreq)[self.contains(events, offset, length)] + offset
        check_value_count(len(starts) * len(names) * length)
        volts = np.empty((len(starts), len(names), length), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            self._fill(volts, names, starts.astype(int).tolist())
        return volts

    def _fill(self, volts: Volts, names: Sequence[str], starts: Sequence[int]) -> None:
        """Read into ``volts`` the windows that begin at the samples ``starts``."""
        for row, name in enumerate(names):
            self._fill_channel(volts[:, row], self.trace(name), starts)

    def _fill_channel(self, windows: Volts, trace: Trace, starts: Sequence[int]) -> None:
        """Fill (windows, samples) at the recording's rate, with NaN after the channel's end."""
        up, down = Fraction(self.sfreq / trace.sfreq).limit_denominator(1000).as_integer_ratio()
        up = max(up, 1)
        # A block is ``down`` samples of the channel, or ``up`` samples at the recording's rate.
        margin = 0 if up == down else 16  # blocks on each side, for the resampling filter
        for window, start in zip(windows, starts, strict=True):
            first_block = max(start // up - margin, 0)
            end_block = math.ceil((start + len(window)) / up) + margin
            values = trace.values[min(first_block * down, len(trace.values)) : end_block * down]
            if up != down and len(values):
                from scipy.signal import resample_poly  # it is slow to import, and rarely needed

                values = resample_poly(values, up, down, padtype="edge")
            values = values[start - first_block * up :][: len(window)]
            window[: len(values)] = values * np.float64(volts_per(trace.unit))
            window[len(values) :] = np.nan


class InMemoryRecording(ContinuousRecording):
    """A recording whose samples are already loaded.

    ``values`` has an array for each channel, in its unit, or None if it is no waveform. ``rates``
    are the channels' sampling rates, if they differ.
    """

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
        self._values, self._rates = list(values), list(rates or [sfreq] * len(values))
        self.events = list(events)
        pairs = zip(values, self._rates, strict=True)
        durations = [len(signal) / rate for signal, rate in pairs if signal is not None]
        super().__init__(source, channels, sfreq, round(max(durations, default=0) * sfreq))

    def add_channels(self, other: "InMemoryRecording", kind: ChannelType) -> None:
        """Append the other recording's channels of one type, at their own rates."""
        for name in other.names_of_type(kind):
            self.channel_index[name] = len(self.channels)
            self.channels.append(other.channel(name))
            self._values.append(other._values[other.channel_index[name]])
            self._rates.append(other._rates[other.channel_index[name]])

    def trace(self, name: str) -> Trace:
        row = self.channel_index[name]
        channel, values = self.channels[row], self._values[row]
        if values is None or values.dtype.kind not in "fiu":
            raise InputError(f"{name} holds no signal: {channel.reason}. Choose another.")
        with np.errstate(over="ignore"):
            self._values[row] = values = values.astype(np.float32, copy=False)
        return Trace(values, self._rates[row], channel.unit)


class EpochedRecording(Recording):
    """``values`` is (epochs, channels, samples), and starts ``tmin`` seconds after each onset.

    For arrays, which do not state their start, ``tmin`` is 0.
    """

    def __init__(
        self,
        source: Source,
        channels: Sequence[Channel],
        values: NDArray[Any],
        sfreq: float,
        epochs: Events,
        tmin: float = 0.0,
    ) -> None:
        super().__init__(source, channels, sfreq, values.shape[2])
        self._values, self.tmin = values, float(tmin) or 0.0  # never −0.0
        self.tmax = self.tmin + self.n_samples / self.sfreq
        self.epochs = replace(epochs, rows=np.arange(len(values)))

    @property
    def seconds(self) -> float:
        return len(self._values) * self.n_samples / self.sfreq

    def _read_events(self) -> Iterable[Events]:
        return [self.epochs] if any(self.epochs.names) else []

    def trace(self, name: str) -> Trace:
        raise InputError("It is cut into epochs. Give the continuous recording.")

    def window(self, epoch_spec: EpochSpec) -> tuple[int, int]:
        return epoch_spec.window_in_samples(self.sfreq, self.tmin, self.tmax)

    def read(self, names: Sequence[str], events: Events, offset: int, length: int) -> Volts:
        start = offset - round(self.tmin * self.sfreq)
        # MNE's epochs include their end point, so equal windows can differ by a sample.
        if start < 0 or start + length > self.n_samples + 1:
            raise InputError(
                f"The epochs span {self.tmin:g} to {self.tmax:g} s, and the "
                f"window {offset / self.sfreq:g} to {(offset + length) / self.sfreq:g} s. Cut "
                "longer epochs, or fit on a window inside them."
            )
        rows = [self.channel_index[name] for name in names]
        assert events.rows is not None
        values = self._values[events.rows][:, rows, start : start + length]
        gains = np.array([volts_per(self.channels[row].unit) for row in rows])
        with np.errstate(over="ignore"):
            return (values if (gains == 1).all() else values * gains[:, None]).astype(np.float32)
