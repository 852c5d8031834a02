"""What the formats that MNE reads have in common."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, import_extra
from physioprior.io.annotations.events import Events, blank_boundaries, is_boundary
from physioprior.io.annotations.triggers import events_from_trigger
from physioprior.io.channels import BAD, Channel, ChannelType, channel_from_name
from physioprior.io.companions import link
from physioprior.io.limits import check_size, check_values, reader_errors, resolve_sfreq
from physioprior.io.recording import ContinuousRecording, EpochedRecording, Recording, Trace, Volts
from physioprior.io.source import Source

SHORTER = "it is not as long as it says"

_PRELOADED = 2**24  # values; a longer recording is read trial by trial
_KINDS = {"eog": ChannelType.EOG, "ecg": ChannelType.ECG, "stim": ChannelType.MARKER}


@contextmanager
def using_mne(
    kind: str, source: Source | None = None, cut_short: str = "Invalid tag"
) -> Iterator[Any]:
    """Yields MNE, quietened. It reads a truncated file with a warning that fits ``cut_short``.

    Without a ``source`` to note that for, the file is refused.
    """
    mne = import_extra("mne", "eeg")
    with reader_errors(kind) as caught, mne.use_log_level("warning"):
        yield mne
    if any(re.search(cut_short, str(warning.message)) for warning in caught):
        (source or Source(Path(), must_be_whole=True)).truncated(SHORTER)


def as_named(source: Source, parts: Mapping[str, Path]) -> Source:
    """With the files under the names that MNE looks for. The first is the one to open."""
    if any(path != source.path.parent / name for name, path in parts.items()):
        source = source.in_temporary_folder(next(iter(parts)))
        for name, path in parts.items():
            link(source.path.with_name(Path(name).name), path)
    return source


def checked(raw: Any) -> Any:
    check_size(len(raw.ch_names), raw.n_times, raw.info["sfreq"])
    raw.get_data(start=max(raw.n_times - 1, 0))  # fails if the end is missing
    return raw.load_data() if len(raw.ch_names) * raw.n_times <= _PRELOADED else raw


def half_of_a_set(missing: Path) -> InputError:
    return InputError(f"It is half of a set whose {missing.name} is missing. Copy them all.")


def channels_of(info: Any, unitless: Sequence[str] = ()) -> list[Channel]:
    def described(name: str, stated: str) -> Channel:
        channel = channel_from_name(name, None if name in unitless else "V")
        if name in info["bads"] and stated != "stim":
            return channel.taken_as(ChannelType.UNUSED, BAD)
        if stated in _KINDS:
            return channel.taken_as(_KINDS[stated])
        if stated != "eeg" and channel.kind is ChannelType.UNKNOWN:
            return channel.taken_as(ChannelType.OTHER, f"of the type {stated}")
        return channel

    return [
        described(*name_and_type)
        for name_and_type in zip(info["ch_names"], info.get_channel_types(), strict=True)
    ]


def _positions(info: Any, recording: Recording) -> Any:
    from physioprior.signals.positions import positions_in  # it imports MNE

    return positions_in(info, list(recording.rows))


class FromRaw(ContinuousRecording):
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
        resolve_sfreq(self.sfreq, source.sfreq)
        self._raw, self._kind, self._incidental = raw, kind, incidental
        self.positions = _positions(raw.info, self)

    def _own_events(self) -> Iterable[Events]:
        marks = self._raw.annotations
        names, onsets = list(map(str, marks.description)), marks.onset - self._raw.first_time
        others = frozenset(filter(self._incidental, names))
        yield Events("its", "annotations", onsets, names, marks.duration, incidental=others)
        for name in self.named(ChannelType.MARKER):
            with using_mne(self._kind):
                codes = np.nan_to_num(self._raw.get_data([self.rows[name]])[0], posinf=0, neginf=0)
            is_scaled = np.abs(codes).max() < 0.1  # MNE took the codes for µV
            yield from events_from_trigger(name, 1e6 * codes if is_scaled else codes, self.sfreq)

    def trace(self, name: str) -> Trace:
        check_values(self.samples)
        with using_mne(self._kind):
            values = self._raw.get_data([self.rows[name]])[0].astype(np.float32)
        marks = self._raw.annotations
        joins = marks.onset[[is_boundary(text) for text in marks.description]]
        blank_boundaries(values, joins - self._raw.first_time, self.sfreq)
        return Trace(values, self.sfreq, self.channels[self.rows[name]].unit)

    def _fill(self, volts: Volts, names: Sequence[str], starts: Sequence[int]) -> None:
        rows = [self.rows[name] for name in names]
        with using_mne(self._kind):
            for window, start in zip(volts, starts, strict=True):
                window[:] = self._raw.get_data(rows, start, start + volts.shape[2])


def continuous_or_epoched(source: Source, kind: str, raw: str, epochs: str) -> Recording:
    """``raw`` and ``epochs`` name MNE's readers. The first fails on epochs in one of two ways."""
    try:
        with using_mne(kind, source) as mne:
            content = checked(getattr(mne.io, raw)(source.path))
        return FromRaw(source, content, kind)
    except InputError as error:
        if not isinstance(error.__cause__, TypeError | ValueError):
            raise
    with using_mne(kind) as mne:
        content = getattr(mne, epochs)(source.path, **{"preload": False} if kind == "FIF" else {})
        check_size(count := len(content.ch_names), len(content.times), content.info["sfreq"])
        check_values(len(content.events) * count * len(content.times))
        values = content.get_data(picks=range(count))
    names = {code: name for name, code in content.event_id.items()}
    onsets = content.events[:, 0] / np.ravel(content._raw_sfreq)[0]
    events = Events("its", "epochs", onsets, [names[code] for code in content.events[:, 2]])
    sfreq = resolve_sfreq(content.info["sfreq"], source.sfreq)
    recording = EpochedRecording(
        source, channels_of(content.info), values, sfreq, events, content.tmin
    )
    recording.positions = _positions(content.info, recording)
    return recording
