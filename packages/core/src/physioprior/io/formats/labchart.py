"""LabChart's text export: for each block, a header of tags and rows that may end in comments."""

import re
from itertools import zip_longest

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events
from physioprior.io.channels import Channel, ChannelType, channel_from_name
from physioprior.io.formats.labview import SAMPLE_LINE, rate_from_interval
from physioprior.io.limits import COPY_AGAIN
from physioprior.io.source import TEXT_SUFFIXES, Format, Source
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.layout import sniff, split_cells
from physioprior.signals.units import parse_unit

Tags = dict[str, list[str]]  # a tag's name in lower case → its cells

_TAG = re.compile(r'"?([A-Za-z]+)="?(.?)(.*)')  # the name, the separator and the cells
_COMMENT = re.compile(r'(?:^|[\s,;"])#(?:\*|\d+) ')  # #* is for all channels, and #2 for one
_BLOCK_GAP = 1.0  # seconds of NaN between blocks, so that no beat interval or trial spans two


def _read(source: Source) -> TableRecording:
    tags, rows, comments, joins = _parse(source.read_text())
    if (sfreq := rate_from_interval(",".join(tags["interval"]))) is None:
        raise InputError(f"Its Interval is no length of time. {COPY_AGAIN}")
    layout, channels = sniff(rows[:5000], header=False, start=0), _channels(tags)
    # The leading columns are times, which restart with each block.
    time = Channel("time", ChannelType.UNUSED, exclusion_reason=ChannelType.CLOCK.value)
    channels = [time] * (len(layout.columns) - len(channels)) + channels
    table = read_table(source, layout, channels, "\n".join(rows))
    gap = round(_BLOCK_GAP * sfreq)
    if joins:
        blocks = format_count(len(joins) + 1, "block")
        source.note(f"its {blocks} follow each other with gaps of 1 s.")
        for index, values in enumerate(table.values):
            if values is not None:
                blank = "" if values.dtype == object else np.nan
                table.values[index] = np.insert(values, np.repeat(joins, gap), blank)
    comment_rows = np.array([row for row, _ in comments], int)
    onsets = (comment_rows + gap * np.searchsorted(joins, comment_rows, "right")) / sfreq
    events = Events("its", "comments", onsets, [text for _, text in comments])
    return as_recording(source, table, RateHints(sfreq), [events])


def _parse(text: str) -> tuple[Tags, list[str], list[tuple[int, str]], list[int]]:
    """The first block's tags, all rows, (row, comment) pairs, and where later blocks start."""
    tags, rows, comments, joins = Tags(), list[str](), [], []
    for line in text.split("\n"):
        if tag := _TAG.fullmatch(line):
            name, cells = tag[1].lower(), split_cells(tag[3], tag[2] or "\t")
            if tags.setdefault(name, cells) != cells and name in ("interval", "channeltitle"):
                raise InputError("Its blocks differ in rate or channels. Export each on its own.")
            if name == "interval" and rows:
                joins.append(len(rows))
        elif tags and SAMPLE_LINE.match(line):
            row, *row_comments = _COMMENT.split(line)
            comments += [(len(rows), comment.strip(' \t",;')) for comment in row_comments]
            rows.append(row)
    return tags, rows, comments, joins


def _channels(tags: Tags) -> list[Channel]:
    """A channel has the unit of its range, as in "5.000 mV", unless its UnitName is not *."""
    fields = (tags.get(name, []) for name in ("channeltitle", "unitname", "range"))
    return [
        channel_from_name(title, parse_unit(unit.strip("*") or re.sub(r"^[\d.,]+\s*", "", span)))
        for title, unit, span in zip_longest(*fields, fillvalue="")
        if title
    ]


def _recognises(source: Source) -> bool:
    return bool(source.search_header(r'^"?Interval=') and source.search_header(r'^"?ChannelTitle='))


FORMATS = (Format("LabChart", TEXT_SUFFIXES, _read, _recognises),)
