"""Biopac's exports from AcqKnowledge and Student Lab, as text or MAT."""

import re

import numpy as np

from physioprior.errors import InputError
from physioprior.files.channels import Channel, Kind, by_name
from physioprior.files.limits import AGAIN, reading_as
from physioprior.files.recording import Recording
from physioprior.files.source import TEXT, Format, Source
from physioprior.files.tables.from_text import read_table
from physioprior.files.tables.table import Table, as_recording
from physioprior.files.tables.timing import Rate
from physioprior.files.text.layout import sniff
from physioprior.files.text.statements import stated_rate
from physioprior.files.text.values import seconds_per
from physioprior.signals.units import stated_unit

_INTERVAL = r"^\W*[\d.,]+\s*m?sec/sample"
_COUNT = r"^\W*(\d{1,4}) channels?\W*$"


def described(name: str, unit: str) -> Channel:
    """Its amplifiers give a voltage for anything, but a channel in another unit is no ECG."""
    own, volts = by_name(name, stated_unit(unit)), stated_unit(unit)
    if own.kind in (Kind.UNKNOWN, Kind.ECG) and unit and volts is None:
        return own.taken_as(Kind.OTHER, f"in {unit[:20]}, not a voltage")
    return own.taken_as(Kind.EEG) if re.match(r"EEG", name) and own.kind is Kind.UNKNOWN else own


def _read_text(source: Source) -> Recording:
    """A title, the interval, a name and a unit for each channel, then a header and counts."""
    lines = [line.strip(' \t,;"') for line in source.lines]
    top, count = next((n, int(m[1])) for n, own in enumerate(lines) if (m := re.match(_COUNT, own)))
    header = next((n for n in range(top, len(lines)) if _is_header(lines[n], count)), None)
    about = lines[top + 1 : header or top + 1 + 2 * count]
    about = about if len(about) == 2 * count else [line for line in about if line]
    if len(about) != 2 * count:
        raise InputError(f"It does not name its {count} channels and their units. {AGAIN}")
    start = top + 1 + 2 * count if header is None else header + 1
    while start < len(lines) and (not lines[start] or _is_counts(source.lines[start])):
        start += 1
    layout = sniff(source.lines, header=False, start=start)
    channels = [described(*own) for own in zip(about[::2], about[1::2], strict=True)]
    if len(layout.columns) > count:  # with six digits, these times are too coarse to use
        channels.insert(0, Channel("time", Kind.UNUSED, why=Kind.CLOCK.value))
    table = read_table(source, layout, channels)
    firsts = [own[0] for own in table.values if own is not None and own.dtype != object]
    rows = max((len(own) for own in table.values if own is not None), default=0)
    if firsts and max(firsts) == rows - 1:  # counts, which only their values tell from samples
        table = table.only(slice(1, None))
    return as_recording(source, table, Rate(stated_rate(lines[:top]), by_device=True))


def _is_header(line: str, count: int) -> bool:
    return len(re.findall(r"\bCH\d+\b", line, re.I)) == count and not re.search(
        r"input", line, re.I
    )


def _is_counts(line: str) -> bool:
    return "samples" in line.lower() or bool(re.match(r"(\"\")? *[\t,;]", line))


def _read_mat(source: Source) -> Recording:
    variables = source.variables
    with reading_as("Biopac's MAT"):
        names, units = (variables.texts(name) or [] for name in ("labels", "units"))
        data = np.reshape(variables.arrays["data"], (-1, len(names))).astype(float)
        channels = [described(*own) for own in zip(names, units, strict=True)]
        unit = seconds_per((variables.texts("isi_units") or ["ms"])[0]) or 1e-3
        sfreq = 1 / (unit * (variables.number("isi") or 0))
    return as_recording(source, Table(channels, list(data.T)), Rate(round(sfreq, 6)))


FORMATS = (
    Format("Biopac", TEXT, _read_text, lambda own: own.find(_INTERVAL) and own.find(_COUNT)),
    Format("Biopac", (".mat",), _read_mat, lambda s: {"data", "isi"} <= s.variables.arrays.keys()),
)
