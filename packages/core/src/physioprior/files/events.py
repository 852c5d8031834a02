"""A recording's events: from a BIDS table, its annotations, or a trigger channel."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.files.text.table import TextTable

_TRIGGER = re.compile(r"^STI|STATUS|TRIG|^TRG|MARK|EVENT|LABEL|^CLASS|^TARGET|^COND|^Y$", re.I)
_NOTHING = {"", "0", "n/a", "nan"}
_MOST_CODES = 1000  # of a trigger; a channel with more is a signal


@dataclass(frozen=True, eq=False)
class Events:
    source: str
    onsets: NDArray[np.float64]  # seconds from the recording's start
    names: list[str]
    rows: NDArray[np.intp] | None = None  # of their epochs, in an epoched file

    def __getitem__(self, index: Any) -> "Events":
        rows = None if self.rows is None else self.rows[index]
        return Events(self.source, self.onsets[index], np.array(self.names)[index].tolist(), rows)


def is_trigger(name: str) -> bool:
    return bool(_TRIGGER.search(name.strip()))


def code_name(value: Any) -> str:
    """One spelling for 1, 1.0 and "1,0"."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def from_marks(source: str, marks: NDArray[Any], sfreq: float) -> Events:
    """An event wherever the mark of each sample changes to something other than nothing."""
    starts = np.flatnonzero(np.r_[True, marks[1:] != marks[:-1]])
    names = np.array([code_name(mark) for mark in marks[starts]])
    kept = ~np.isin(np.char.lower(names), list(_NOTHING))
    return Events(source, starts[kept] / sfreq, names[kept].tolist())


def from_triggers(raw: Any, is_biosemi: bool) -> Iterator[Events]:
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if kind != "stim" and not is_trigger(name):
            continue
        values = np.nan_to_num(raw.get_data(picks=[name])[0], posinf=0, neginf=0)
        if kind != "stim" and np.abs(values).max() < 0.1:  # MNE took the codes for µV
            values = values * 1e6
        codes = np.rint(values.clip(-(2**31), 2**31)).astype(np.int64)
        codes = codes & 0xFFFF if is_biosemi else codes  # the other bits are the amplifier's state
        distinct, counts = np.unique(codes, return_counts=True)
        if 0 not in distinct and counts.max() > 0.9 * len(codes):  # it rests at another level
            codes[codes == distinct[counts.argmax()]] = 0
        if len(distinct) <= _MOST_CODES:
            yield from_marks(f"the channel {name}", codes, raw.info["sfreq"])


def from_table(recording: Path) -> Iterator[Events]:
    """The columns trial_type and value of the recording's ``events.tsv``, if it has one."""
    path = next((path for path in _tables(recording) if path.is_file()), None)
    if path is None:
        return
    columns = ("trial_type", "value")
    table = TextTable(path, ("onset",), optional=columns)
    onsets = table.numbers("onset")
    if not any(any(table.texts(column)) for column in columns):
        raise InputError(f"{path} does not name its events. Add the column trial_type.")
    for column in columns:
        names = np.array([code_name(text) for text in table.texts(column)])
        kept = ~np.isin(names, ("", "n/a"))
        yield Events(path.name, onsets[kept], names[kept].tolist())


def _tables(recording: Path) -> Sequence[Path]:
    """BIDS lets all recordings of a task share one table, in any folder above them."""
    stem = recording.with_suffix("").stem if recording.suffix == ".gz" else recording.stem
    stems = (re.sub(r"[_-](eeg|raw)$", "", stem), stem)
    own = [recording.with_name(f"{name}_events.tsv") for name in stems]
    tasks = re.findall(r"(?:^|_)(task-[^_]+)", stem)
    above = recording.resolve().parents[:4]
    shared = [folder / f"{task}_events.tsv" for task in tasks for folder in above]
    return [*own, *shared, recording.with_name("events.tsv")]
