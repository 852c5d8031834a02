"""A text table of unknown origin, with a row for each sample."""

from dataclasses import replace

from physioprior.io.channels import ChannelType, channel_from_name
from physioprior.io.source import TEXT_SUFFIXES, Format, Source
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.header_rate import mentioned_rate, stated_rate
from physioprior.io.text.layout import Layout
from physioprior.signals.units import parse_unit


def read_plain(
    source: Source, layout: Layout | None = None, text: str | None = None
) -> TableRecording:
    """Read a table by its names and values alone. `layout` and `text` replace the file's."""
    layout = layout or source.layout
    unit = parse_unit(" ".join(layout.preamble))
    channels = [column.guess_channel(unit) for column in layout.columns]
    above = [line.strip(' "') for line in layout.preamble if line.strip()]
    if len(channels) == 1 and above and above[-1].isidentifier():
        # A word above a single column may give its kind. It may also name a person, so it does not
        # become the channel's name.
        title = channel_from_name(above[-1])
        if title.kind in (ChannelType.ECG, ChannelType.OTHER):
            reason = title.exclusion_reason
            channels = [replace(channels[0], kind=title.kind, exclusion_reason=reason)]
    rate = RateHints(stated_rate(layout.preamble), fallback=lambda: mentioned_rate(layout.preamble))
    return as_recording(source, read_table(source, layout, channels, text), rate)


FORMATS = (Format("text table", TEXT_SUFFIXES, read_plain),)
