"""BIDS: the recordings in a folder, and the tables of events and channels beside one."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events, code_name, unify_spelling
from physioprior.io.channels import BAD, Channel, ChannelType
from physioprior.io.companions import companion
from physioprior.io.containers.workbook import WORKBOOKS
from physioprior.io.source import Source
from physioprior.io.text.small_table import TextTable
from physioprior.io.text.values import seconds_per

_COPIES = ("derivatives", "sourcedata")  # BIDS keeps other versions of the same recordings there
_RECORDING = re.compile(r"sub-.*_eeg\.(edf|bdf|vhdr|set|fif|gdf|cnt|xdf)", re.IGNORECASE)
_KINDS = {"ECG": ChannelType.ECG, "TRIG": ChannelType.MARKER} | dict.fromkeys(
    ("EOG", "VEOG", "HEOG"), ChannelType.EOG
)
_ONSETS = ("onset", "time")  # the last is OpenViBE 1's
_NAMES = ("trial_type", "value", "identifier")


def files_under(folder: Path) -> list[Path]:
    """Except hidden ones and copies."""
    return [
        path
        for path in sorted(folder.rglob("*"))
        if not any(part[0] == "." or part in _COPIES for part in path.relative_to(folder).parts)
        and not path.is_dir()
    ]


def expand_folders(paths: Sequence[Path]) -> list[Path]:
    """A folder without recordings stays, to be refused in its turn."""

    def inside(path: Path) -> list[Path]:
        try:
            return [file for file in files_under(path) if _RECORDING.fullmatch(file.name)]
        except OSError:
            return []

    return [file for path in paths for file in inside(path) or [path]]


def with_channel_table(source: Source, channels: Sequence[Channel]) -> list[Channel]:
    """With the types and the bad channels of the recording's ``channels.tsv``, if it has one."""
    if (path := _table(source, "channels.tsv")) is None:
        return list(channels)
    table = TextTable(path, ("name",))
    columns = zip(*map(table.texts, ("name", "type", "status")), strict=True)
    rows = {name.casefold(): (kind.upper(), status.lower()) for name, kind, status in columns}
    if not any(channel.name.casefold() in rows for channel in channels):
        source.note(f"{path.name} names none of its channels, and is passed over.")

    def typed(channel: Channel) -> Channel:
        kind, status = rows.get(channel.name.casefold(), ("", ""))
        if status == "bad":
            return channel.taken_as(ChannelType.UNUSED, f"{BAD} in {path.name}")
        if kind in ("", "N/A", "EEG") or channel.kind is ChannelType.MARKER:
            return channel
        return channel.taken_as(_KINDS.get(kind, ChannelType.OTHER), f"{kind[:20]} in {path.name}")

    return [typed(channel) for channel in channels]


def table_events(source: Source) -> Iterator[Events]:
    """Those of each column of the recording's ``events.tsv`` that names them."""
    paths = (_table(source, f"events{suffix}") for suffix in (".tsv", ".csv", *WORKBOOKS))
    if (path := next(filter(None, paths), None)) is None:
        return
    columns = tuple(dict.fromkeys((*filter(None, [source.markers]), *_NAMES)))
    table = TextTable(path, (_ONSETS,))
    scale = seconds_per(table.unit("onset")) or 1.0
    onsets = scale * table.numbers("onset", gaps=True)
    durations = table.numbers("duration", gaps=True) * (
        seconds_per(table.unit("duration")) or scale
    )
    if not any(any(table.texts(column)) for column in columns):
        raise InputError(f"{path} does not name its events. Add the column trial_type.")
    for column in columns:
        names = np.array(unify_spelling([code_name(text) for text in table.texts(column)]), object)
        named = np.array([name.lower() not in ("", "n/a") for name in names], bool)
        kept, untimed = named & np.isfinite(onsets), (named & np.isnan(onsets)).sum()
        note = f"left out {format_count(untimed, 'event')} without an onset in {path.name}."
        yield Events(
            f"{path.name}'s column",
            column,
            onsets[kept],
            names[kept].tolist(),
            np.nan_to_num(durations[kept]),
            notes=(note,) if untimed else (),
        )


def _table(source: Source, ending: str) -> Path | None:
    """The recording's own, or the nearest above it whose name's parts are all the recording's."""
    places = []
    for path in source.paths:
        stem = path.with_suffix("").stem if path.suffix.lower() == ".gz" else path.stem
        stems = (re.sub(r"(?i)[_-](eeg|raw)$", "", stem), stem)
        places += [path.with_name(f"{name}_{ending}") for name in stems]
    if parts := set(re.findall(r"(?:^|_)([a-z]+-[^_]+)", stem)):
        # Not resolved: a DataLad file is a link into another folder.
        for folder in path.absolute().parents[:4]:
            shared = [p for p in folder.glob(f"*_{ending}") if set(p.name.split("_")[:-1]) <= parts]
            places += sorted(shared, key=lambda path: -len(path.name))
    if ending == "events.tsv":
        places += [path.with_name(ending) for path in source.paths]
    return next(
        (path for path in map(companion, places) if path and path not in source.paths), None
    )
