"""Logs of an Arduino's serial port: with the monitor's times, the plotter's labels, or messages."""

import re
from dataclasses import replace

from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Rate,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
    sniff,
)
from physioprior.io.text.header_rate import stated_rate

_STAMP = r"\d\d?:\d\d:\d\d[.,]\d+"
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_LABEL = r"([A-Za-z_][\w ]{0,20}?) ?[:=] ?"
_OFF = r"!|leads?[ _-]?off\W*"  # what sketches for the AD8232 print in place of a sample
_LINE = re.compile(rf"\"?(?:({_STAMP}) ?-> ?)?(.*?)[\s\",;]*")
_VALUES = re.compile(rf"(?:(?:{_LABEL})?{_NUMBER}(?:[\s,;]+|$))+")
_SIGNS = re.compile(rf"\"?({_STAMP} ?->|({_OFF})[\s\",;]*$)", re.IGNORECASE)


def _recognises(source: Source) -> bool:
    lines = [line for line in source.lines if 0 < len(line) < 200]
    labelled = sum(bool(re.match(_LABEL, line) and _VALUES.fullmatch(line)) for line in lines[:200])
    is_narrow = len(re.findall(_NUMBER, lines[len(lines) // 2])) < 10 if lines else False
    return 2 * labelled > max(len(lines[:200]), 40) or (is_narrow and any(map(_SIGNS.match, lines)))


def _read(source: Source) -> TableRecording:
    """It is written again as a table, with NaN for each line that lacks its values."""
    messages, rows = _lines(source.text())
    cells = [re.findall(_NUMBER, re.sub(_LABEL, "", said)) for _, said in rows]
    counts = sorted(filter(None, map(len, cells))) or [1]
    width, is_timed = counts[len(counts) // 2], any(stamp for stamp, _ in rows)
    lines = [
        "\t".join(
            [stamp or "nan"] * is_timed
            + (row_cells if len(row_cells) == width else ["nan"] * width)
        )
        for (stamp, _), row_cells in zip(rows, cells, strict=True)
    ]
    # From samples alone, since the leads may be off for long at the start
    layout = sniff([line for line in lines if "nan" not in line][:5000], header=False, start=0)
    whole = next(
        (said for (_, said), row_cells in zip(rows, cells, strict=True) if len(row_cells) == width),
        "",
    )
    names = re.findall(_LABEL, whole)
    if not names and messages and width > 1:
        names = re.split(r"\s*[,;\t]\s*", messages[-1])
    names = ["time"] * is_timed + names if len(names) == width else []
    channels = [
        guess_channel(column, names[column.place] if names else None) for column in layout.columns
    ]
    table = read_table(source, replace(layout, separator="\t"), channels, "\n".join(lines))
    return as_recording(source, table, Rate(stated_rate(messages)))


def _lines(text: str) -> tuple[list[str], list[tuple[str | None, str]]]:
    """The messages before the first sample, and each later line's time and values, if any."""
    messages, rows = list[str](), list[tuple[str | None, str]]()
    for line in text.split("\n"):
        found = _LINE.fullmatch(line[:200].strip())
        stamp, said = found.groups() if found else (None, "")
        if _VALUES.fullmatch(said) and (rows or not stated_rate([said])):
            rows.append((stamp, said))
        elif re.fullmatch(_OFF, said, re.IGNORECASE) or (rows and said and said[0] not in "#%"):
            rows.append((stamp, ""))
        elif said and not rows:
            messages.append(said)
    while rows and not rows[-1][1]:
        rows.pop()
    return messages, rows


FORMATS = (Format("Arduino log", TEXT, _read, _recognises),)
