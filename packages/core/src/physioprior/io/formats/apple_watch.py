"""The ECG that Apple's Health app exports: settings in the phone's language, then one column."""

from physioprior._utils.errors import InputError
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.source import Source, text_format
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.header_rate import mentioned_rate, stated_rate
from physioprior.io.text.layout import sniff
from physioprior.signals.units import parse_unit


def _read(source: Source) -> TableRecording:
    layout = sniff(source.lines, header=False)
    kinds = [column.kind for column in layout.columns]
    if kinds.count("number") != 1:
        raise InputError(
            "Its samples are split into columns at their decimal commas, as a spreadsheet does. "
            "Give the file as Health exported it."
        )
    channels = [Channel(c.name).with_type(ChannelType.UNUSED, "text") for c in layout.columns]
    unit = parse_unit(" ".join(layout.preamble))
    channels[kinds.index("number")] = Channel("ECG", ChannelType.ECG, unit)
    rate = RateHints(stated_rate(layout.preamble) or mentioned_rate(layout.preamble))
    return as_recording(source, read_table(source, layout, channels), rate)


FORMATS = (text_format("Apple Watch", _read, r"\bWatch\d+,\d+\b"),)
