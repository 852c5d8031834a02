"""LabChart's text export: a header of tags for each block, then rows that may end in a comment."""

import re
from itertools import zip_longest

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events
from physioprior.io.channels import Channel, ChannelType, channel_from_name
from physioprior.io.formats.labview import SAMPLES, rate_of_interval
from physioprior.io.limits import AGAIN
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import Rate, TableRecording, as_recording, read_table, sniff
from physioprior.io.text.layout import split_cells
from physioprior.signals.units import stated_unit

Tags = dict[str, list[str]]  # by name in lower case

_TAG = re.compile(r'"?([A-Za-z]+)="?(.?)(.*)')
_COMMENT = re.compile(r'(?:^|[\s,;"])#(?:\*|\d+) ')  # for all channels, or for one
_BETWEEN_BLOCKS = 1.0  # seconds of gap, so that no beat interval or trial spans two


def _read(source: Source) -> TableRecording:
    tags, rows, comments, joins = _parts(source.text())
    if (sfreq := rate_of_interval(",".join(tags["interval"]))) is None:
        raise InputError(f"Its Interval is no length of time. {AGAIN}")
    layout, channels = sniff(rows[:5000], header=False, start=0), _channels(tags)
    time = Channel(
        "time", ChannelType.UNUSED, why=ChannelType.CLOCK.value
    )  # it starts anew with each block
    channels = [time] * (len(layout.columns) - len(channels)) + channels
    table = read_table(source, layout, channels, "\n".join(rows))
    gap = round(_BETWEEN_BLOCKS * sfreq)
    if joins:
        source.note(
            f"its {format_count(len(joins) + 1, 'block')} follow each other with gaps of 1 s."
        )
        for place, values in enumerate(table.values):
            if values is not None:
                blank = "" if values.dtype == object else np.nan
                table.values[place] = np.insert(values, np.repeat(joins, gap), blank)
    commented = np.array([row for row, _ in comments], int)
    onsets = (commented + gap * np.searchsorted(joins, commented, "right")) / sfreq
    events = Events("its", "comments", onsets, [text for _, text in comments])
    return as_recording(source, table, Rate(sfreq), [events])


def _parts(text: str) -> tuple[Tags, list[str], list[tuple[int, str]], list[int]]:
    """The first block's tags, all rows, each comment with its row, and where later blocks start."""
    tags, rows, comments, joins = Tags(), list[str](), [], []
    for line in text.split("\n"):
        if tag := _TAG.fullmatch(line):
            name, cells = tag[1].lower(), split_cells(tag[3], tag[2] or "\t")
            if tags.setdefault(name, cells) != cells and name in ("interval", "channeltitle"):
                raise InputError("Its blocks differ in rate or channels. Export each on its own.")
            if name == "interval" and rows:
                joins.append(len(rows))
        elif tags and SAMPLES.match(line):
            row, *said = _COMMENT.split(line)
            comments += [(len(rows), comment.strip(' \t",;')) for comment in said]
            rows.append(row)
    return tags, rows, comments, joins


def _channels(tags: Tags) -> list[Channel]:
    """A channel is in the unit of its range, unless UnitName gives another than *."""
    columns = (tags.get(name, []) for name in ("channeltitle", "unitname", "range"))
    return [
        channel_from_name(title, stated_unit(unit.strip("*") or re.sub(r"^[\d.,]+\s*", "", span)))
        for title, unit, span in zip_longest(*columns, fillvalue="")
        if title
    ]


def _recognises(source: Source) -> object:
    return source.find(r'^"?Interval=') and source.find(r'^"?ChannelTitle=')


FORMATS = (Format("LabChart", TEXT, _read, _recognises),)
