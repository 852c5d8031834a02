"""Logs of an Arduino's serial port, with the monitor's times, the plotter's labels or messages."""

import re
from dataclasses import replace
from statistics import median_high

from physioprior.io.source import TEXT_SUFFIXES, Format, Source
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.header_rate import stated_rate
from physioprior.io.text.layout import sniff

_STAMP = r"\d\d?:\d\d:\d\d[.,]\d+"  # the serial monitor writes "12:00:00.123 -> 512"
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_LABEL = r"([A-Za-z_][\w ]{0,20}?) ?[:=] ?"  # the serial plotter reads "ECG:512"
_LEADS_OFF = r"!|leads?[ _-]?off\W*"  # what sketches for the AD8232 print in place of a sample
_LINE = re.compile(rf"\"?(?:({_STAMP}) ?-> ?)?(.*?)[\s\",;]*")
_VALUES = re.compile(rf"(?:(?:{_LABEL})?{_NUMBER}(?:[\s,;]+|$))+")
_STAMP_OR_LEADS_OFF = re.compile(rf"\"?({_STAMP} ?->|({_LEADS_OFF})[\s\",;]*$)", re.IGNORECASE)


def _recognises(source: Source) -> bool:
    lines = [line for line in source.lines if 0 < len(line) < 200]
    labelled = [bool(re.match(_LABEL, line) and _VALUES.fullmatch(line)) for line in lines[:200]]
    if 2 * sum(labelled) > max(len(labelled), 40):  # most lines, and more than a header would have
        return True
    is_narrow = bool(lines) and len(re.findall(_NUMBER, lines[len(lines) // 2])) < 10
    return is_narrow and any(map(_STAMP_OR_LEADS_OFF.match, lines))


def _read(source: Source) -> TableRecording:
    """Rewrite the log as a table, with NaN for each line that lacks its values, and read that."""
    messages, entries = _split_log(source.read_text())
    rows = [re.findall(_NUMBER, re.sub(_LABEL, "", text)) for _, text in entries]
    widths = [len(row) for row in rows]
    width = median_high([count for count in widths if count] or [1])
    has_times = any(stamp for stamp, _ in entries)
    lines = []
    for (stamp, _), row in zip(entries, rows, strict=True):
        cells = row if len(row) == width else ["nan"] * width
        lines.append("\t".join([stamp or "nan", *cells] if has_times else cells))
    # Only from complete lines, since the leads may be off for a long time at the start
    layout = sniff([line for line in lines if "nan" not in line][:5000], header=False, start=0)

    names = re.findall(_LABEL, entries[widths.index(width)][1])
    if not names and messages and width > 1:  # the last message may be a header
        names = re.split(r"\s*[,;\t]\s*", messages[-1])
    if len(names) == width:
        layout = layout.with_names(["time", *names] if has_times else names)
    channels = [column.guess_channel() for column in layout.columns]
    table = read_table(source, replace(layout, separator="\t"), channels, "\n".join(lines))
    return as_recording(source, table, RateHints(stated_rate(messages)))


def _split_log(log: str) -> tuple[list[str], list[tuple[str | None, str]]]:
    """Return the messages before the first sample, and each later line's time and values.

    The values are "" where a sample is missing.
    """
    messages, entries = list[str](), list[tuple[str | None, str]]()
    for line in log.split("\n"):
        match = _LINE.fullmatch(line[:200].strip())
        stamp, text = match.groups() if match else (None, "")
        if _VALUES.fullmatch(text) and (entries or not stated_rate([text])):
            entries.append((stamp, text))
        elif re.fullmatch(_LEADS_OFF, text, re.I) or (entries and text and text[0] not in "#%"):
            entries.append((stamp, ""))
        elif text and not entries:
            messages.append(text)
    while entries and not entries[-1][1]:
        entries.pop()
    return messages, entries


FORMATS = (Format("Arduino log", TEXT_SUFFIXES, _read, _recognises),)
