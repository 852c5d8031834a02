"""BIDS: the recordings in a folder, and the tables of events and channels beside one."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events, code_name, unify_spelling
from physioprior.io.channels import MARKED_BAD, Channel, ChannelType
from physioprior.io.companions import find_ignoring_case
from physioprior.io.containers.workbook import WORKBOOK_SUFFIXES
from physioprior.io.source import Source
from physioprior.io.text.small_table import TextTable
from physioprior.io.text.values import seconds_per

_SKIPPED_FOLDERS = ("derivatives", "sourcedata")  # they hold other versions of the same recordings
_RECORDING = re.compile(r"sub-.*_eeg\.(edf|bdf|vhdr|set|fif|gdf|cnt|xdf)", re.IGNORECASE)
_CHANNEL_TYPES = {"ECG": ChannelType.ECG, "TRIG": ChannelType.MARKER}
_CHANNEL_TYPES |= dict.fromkeys(("EOG", "VEOG", "HEOG"), ChannelType.EOG)
_ONSET_COLUMNS = ("onset", "time")  # OpenViBE 1 writes "time"
_NAME_COLUMNS = ("trial_type", "value", "identifier")


def files_under(folder: Path) -> list[Path]:
    """List a folder's files recursively, without hidden ones and without BIDS's other versions."""
    paths = sorted(folder.rglob("*"))
    return [path for path in paths if not (_is_skipped(path.relative_to(folder)) or path.is_dir())]


def _is_skipped(relative_path: Path) -> bool:
    return any(part.startswith(".") or part in _SKIPPED_FOLDERS for part in relative_path.parts)


def expand_folders(paths: Sequence[Path]) -> list[Path]:
    """Replace each BIDS folder with its recordings. Other folders stay, and fail when opened."""

    def recordings_in(path: Path) -> list[Path]:
        try:
            return [file for file in files_under(path) if _RECORDING.fullmatch(file.name)]
        except OSError:
            return []

    return [file for path in paths for file in recordings_in(path) or [path]]


def apply_channel_table(source: Source, channels: Sequence[Channel]) -> list[Channel]:
    """Take the types and the bad channels from the recording's ``channels.tsv``, if it has one."""
    if (path := _find_sidecar(source, "channels.tsv")) is None:
        return list(channels)
    table = TextTable(path, ("name",))
    rows = zip(*map(table.texts, ("name", "type", "status")), strict=True)
    entries = {name.casefold(): (kind.upper(), status.lower()) for name, kind, status in rows}
    if not any(channel.name.casefold() in entries for channel in channels):
        source.note(f"{path.name} names none of its channels, and is passed over.")

    def apply_entry(channel: Channel) -> Channel:
        stated_type, status = entries.get(channel.name.casefold(), ("", ""))
        if status == "bad":
            return channel.with_type(ChannelType.UNUSED, f"{MARKED_BAD} in {path.name}")
        if stated_type in ("", "N/A", "EEG") or channel.kind is ChannelType.MARKER:
            return channel
        kind = _CHANNEL_TYPES.get(stated_type, ChannelType.OTHER)
        return channel.with_type(kind, f"{stated_type[:20]} in {path.name}")

    return [apply_entry(channel) for channel in channels]


def read_events_table(source: Source) -> Iterator[Events]:
    """Yield the events of the recording's ``events.tsv``, once for each column of names."""
    suffixes = ".tsv", ".csv", *WORKBOOK_SUFFIXES
    paths = (_find_sidecar(source, f"events{suffix}") for suffix in suffixes)
    if (path := next(filter(None, paths), None)) is None:
        return
    columns = dict.fromkeys(filter(None, (source.markers, *_NAME_COLUMNS)))
    table = TextTable(path, (_ONSET_COLUMNS,))
    onset_scale = seconds_per(table.unit("onset")) or 1.0
    duration_scale = seconds_per(table.unit("duration")) or onset_scale
    onsets = onset_scale * table.numbers("onset", allow_missing=True)
    durations = np.nan_to_num(duration_scale * table.numbers("duration", allow_missing=True))
    if not any(any(table.texts(column)) for column in columns):
        raise InputError(f"{path} does not name its events. Add the column trial_type.")
    for column in columns:
        names = unify_spelling([code_name(text) for text in table.texts(column)])
        is_named = np.array([name.lower() not in ("", "n/a") for name in names], bool)
        n_untimed = (is_named & np.isnan(onsets)).sum()
        note = f"left out {format_count(n_untimed, 'event')} without an onset in {path.name}."
        notes = (note,) if n_untimed else ()
        events = Events(f"{path.name}'s column", column, onsets, names, durations, notes=notes)
        yield events[is_named & np.isfinite(onsets)]


def _find_sidecar(source: Source, ending: str) -> Path | None:
    """Find the recording's own table, or else the nearest that it inherits by the rules of BIDS.

    A table is inherited if the recording's name has all its entities, such as ``task-mi``.
    """
    candidates = []
    for path in source.paths:
        stem = path.with_suffix("").stem if path.suffix.lower() == ".gz" else path.stem
        stems = (re.sub(r"(?i)[_-](eeg|raw)$", "", stem), stem)
        candidates += [path.with_name(f"{name}_{ending}") for name in stems]
    # ``path`` and ``stem`` are now those of the file that the user named.
    if entities := set(re.findall(r"(?:^|_)([a-z]+-[^_]+)", stem)):
        # The path is not resolved: a DataLad file is a link into another folder.
        for folder in path.absolute().parents[:4]:
            tables = sorted(folder.glob(f"*_{ending}"), key=lambda table: -len(table.name))
            candidates += [table for table in tables if set(table.name.split("_")[:-1]) <= entities]
    if ending == "events.tsv":
        candidates += [path.with_name(ending) for path in source.paths]
    existing = filter(None, map(find_ignoring_case, candidates))
    return next((path for path in existing if path not in source.paths), None)
