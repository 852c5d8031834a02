"""Muse headbands, as Mind Monitor and muse-lsl record them."""

from dataclasses import replace

from physioprior.io.annotations.events import Events
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.source import Source, text_format
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.layout import Column, sniff
from physioprior.signals.electrodes import site_name

_RATES = (256, 220, 500)  # the last two are those of the 2014 model
# muse-lsl's header: timestamps and the Muse's electrodes, but no central or occipital one
_MUSE_LSL = r"^(?=.*\btimestamps\b)(?=.*\bTP9\b)(?=.*\bTP10\b)(?=.*\bAF7\b)(?!.*\b[CO][z1-4]\b)"


def _channel(column: Column) -> Channel:
    channel, name = column.guess_channel(unit="uV"), column.name.lower()
    if site_name(column.name):
        return channel.with_type(ChannelType.EEG)
    if name == "elements":
        return channel.with_type(ChannelType.MARKER)
    if "aux" in name:  # it is noise, unless an electrode is plugged in
        return channel.with_type(ChannelType.OTHER, "an auxiliary input")
    if channel.kind is ChannelType.OTHER or name.startswith(("headbandon", "optics", "mellow")):
        return channel.with_type(ChannelType.UNUSED, channel.exclusion_reason)
    return channel


def _read(source: Source) -> TableRecording:
    # muse-lsl adds a column with its first marker, which may come after the header was written.
    lacks_heading = source.search_header(_MUSE_LSL) and not source.search_header("marker")
    layout = sniff(source.lines, unnamed_last="Marker0") if lacks_heading else source.layout
    table = read_table(source, layout, [_channel(column) for column in layout.columns])
    if lacks_heading and (markers := table.column("Marker0")) is not None:
        markers[markers == ""] = "0"
    recording = as_recording(source, table, RateHints(device_rates=_RATES))
    recording.events = [_mark_app_events(events) for events in recording.events]
    return recording


def _mark_app_events(events: Events) -> Events:
    """Mind Monitor's blinks, jaw clenches and connections are not classes of trials."""
    logged = {name for name in events.names if name.startswith("/muse/")}
    return replace(events, non_cue_names=events.non_cue_names | logged)


FORMATS = (
    text_format("Mind Monitor", _read, r"\bRAW[_ ]TP9\b"),
    text_format("muse-lsl", _read, _MUSE_LSL),
)
