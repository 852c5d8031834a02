"""What the formats that MNE reads have in common."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, import_extra
from physioprior.files.channels import BAD, Channel, Kind, by_name
from physioprior.files.events import Events
from physioprior.files.limits import AGAIN, agreed_rate, check_size, check_values, reading_as
from physioprior.files.marks import from_trigger
from physioprior.files.recording import Continuous, Epoched, Trace, Volts
from physioprior.files.source import Source

_PRELOADED = 2**24  # values; a longer recording is read trial by trial
_KINDS = {"eog": Kind.EOG, "ecg": Kind.ECG, "stim": Kind.MARKER}


@contextmanager
def using_mne(kind: str, cut_short: str = "Invalid tag") -> Iterator[Any]:
    """Yields MNE, quietened. It reads a truncated file with a warning that fits ``cut_short``."""
    mne = import_extra("mne", "eeg")
    with reading_as(kind) as caught, mne.use_log_level("warning"):
        yield mne
    if any(re.search(cut_short, str(warning.message)) for warning in caught):
        raise InputError(f"The file is truncated: it is not as long as it says. {AGAIN}")


def checked(raw: Any) -> Any:
    check_size(len(raw.ch_names), raw.n_times, raw.info["sfreq"])
    raw.get_data(start=max(raw.n_times - 1, 0))  # fails if the end is missing
    return raw.load_data() if len(raw.ch_names) * raw.n_times <= _PRELOADED else raw


def half_of_a_set(missing: Path) -> InputError:
    return InputError(f"It is half of a set whose {missing.name} is missing. Copy them all.")


def channels_of(info: Any, unitless: Sequence[str] = ()) -> list[Channel]:
    def described(name: str, stated: str) -> Channel:
        channel = by_name(name, None if name in unitless else "V")
        if name in info["bads"] and stated != "stim":
            return channel.taken_as(Kind.UNUSED, BAD)
        if stated in _KINDS:
            return channel.taken_as(_KINDS[stated])
        if stated != "eeg" and channel.kind is Kind.UNKNOWN:
            return channel.taken_as(Kind.OTHER, f"of the type {stated}")
        return channel

    return [described(*own) for own in zip(info["ch_names"], info.get_channel_types(), strict=True)]


def trigger_codes(raw: Any, row: int) -> NDArray[np.float64]:
    values = np.nan_to_num(raw.get_data(picks=[row])[0], posinf=0, neginf=0)
    mistaken = raw.get_channel_types([row]) != ["stim"] and np.abs(values).max() < 0.1
    return 1e6 * values if mistaken else values  # MNE took the codes for µV


def _positions(info: Any) -> Any:
    from physioprior.signals.positions import positions_in  # it imports MNE

    return positions_in(info)


class FromRaw(Continuous):
    def __init__(
        self,
        source: Source,
        raw: Any,
        kind: str,
        unitless: Sequence[str] = (),
        incidental: Callable[[str], object] = lambda name: False,
    ) -> None:
        """``kind`` names the format, and ``incidental`` tells annotations that are no cues."""
        channels = channels_of(raw.info, unitless)
        super().__init__(source, channels, raw.info["sfreq"], int(raw.n_times))
        agreed_rate(self.sfreq, source.sfreq)
        self._raw, self._kind, self._incidental = raw, kind, incidental
        self.positions = _positions(raw.info)

    def _own_events(self) -> Iterable[Events]:
        marks = self._raw.annotations
        names, onsets = (
            [str(text) for text in marks.description],
            marks.onset - self._raw.first_time,
        )
        others = frozenset(filter(self._incidental, names))
        yield Events("its", "annotations", onsets, names, marks.duration, incidental=others)
        for name in self.named(Kind.MARKER):
            with using_mne(self._kind):
                codes = trigger_codes(self._raw, self.rows[name])
            yield from from_trigger(name, codes, self.sfreq)

    def trace(self, name: str) -> Trace:
        check_values(self.samples)
        with using_mne(self._kind):
            values = self._raw.get_data([self.rows[name]])[0].astype(np.float32)
        return Trace(values, self.sfreq, self.channels[self.rows[name]].unit)

    def _fill(self, volts: Volts, names: Sequence[str], starts: Sequence[int]) -> None:
        rows = [self.rows[name] for name in names]
        with using_mne(self._kind):
            for window, start in zip(volts, starts, strict=True):
                window[:] = self._raw.get_data(rows, start, start + volts.shape[2])


def epochs_values(epochs: Any) -> NDArray[np.float64]:
    """(epochs, channels, samples) in volts."""
    check_size(len(epochs.ch_names), len(epochs.times), epochs.info["sfreq"])
    check_values(len(epochs.events) * len(epochs.ch_names) * len(epochs.times))
    return epochs.get_data(picks=range(len(epochs.ch_names)))


def from_epochs(
    source: Source, epochs: Any, values: NDArray[Any], labels: list[str] | None = None
) -> Epoched:
    events = {code: name for name, code in epochs.event_id.items()}
    recording = Epoched(
        source,
        channels_of(epochs.info),
        values,
        agreed_rate(epochs.info["sfreq"], source.sfreq),
        labels=labels or [events[code] for code in epochs.events[:, 2]],
        onsets=epochs.events[:, 0] / np.ravel(epochs._raw_sfreq)[0],
        tmin=float(epochs.tmin),
    )
    recording.positions = _positions(epochs.info)
    return recording


def is_epoched(error: InputError) -> bool:
    """Whether MNE's reader of continuous files failed as it does on epochs."""
    return isinstance(error.__cause__, TypeError | ValueError)
