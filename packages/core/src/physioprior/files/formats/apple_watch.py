"""The ECG that Apple's Health exports: settings in the phone's language, then one column."""

from physioprior.files.channels import Channel, Kind
from physioprior.files.recording import Recording
from physioprior.files.source import TEXT, Format, Source
from physioprior.files.tables.from_text import read_table
from physioprior.files.tables.table import as_recording
from physioprior.files.tables.timing import Rate
from physioprior.files.text.statements import mentioned_rate, stated_rate
from physioprior.signals.units import stated_unit


def _recognises(source: Source) -> bool:
    return bool(source.find(r"[,;\t]\"?Watch\d+,\d+")) and len(source.layout.columns) == 1


def _read(source: Source) -> Recording:
    settings = source.layout.preamble
    lead = Channel("ECG", Kind.ECG, stated_unit(" ".join(settings)))
    rate = Rate(stated_rate(settings) or mentioned_rate(settings))
    return as_recording(source, read_table(source, source.layout, [lead]), rate)


FORMATS = (Format("Apple Watch", TEXT, _read, _recognises),)
