"""The ECG that Apple's Health app exports: settings in the phone's language, then one column."""

from physioprior._utils.errors import InputError
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.source import TEXT_SUFFIXES, Format, Source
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
    channels = [
        Channel(column.name, ChannelType.UNUSED, exclusion_reason="text")
        for column in layout.columns
    ]
    unit = parse_unit(" ".join(layout.preamble))
    channels[kinds.index("number")] = Channel("ECG", ChannelType.ECG, unit)
    rate = RateHints(stated_rate(layout.preamble) or mentioned_rate(layout.preamble))
    return as_recording(source, read_table(source, layout, channels), rate)


FORMATS = (
    Format(
        "Apple Watch",
        TEXT_SUFFIXES,
        _read,
        lambda source: source.search_header(r"\bWatch\d+,\d+\b"),
    ),
)
