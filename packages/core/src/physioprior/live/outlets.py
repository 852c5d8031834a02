"""Opening the LSL streams that the commands publish."""

from collections.abc import Sequence
from typing import Any

from physioprior.live import lsl
from physioprior.live.loopback import local_outlet


def open_outlet(
    name: str, kind: str, sfreq: float, channels: Sequence[tuple[str, str, str]], *, network: bool
) -> Any:
    """Open a float32 stream with ``channels`` (label, type, unit). Without any, it carries text.

    An ``sfreq`` of 0 is irregular. Without ``network``, only this machine can see or read it.
    """
    value_format = "float32" if channels else "string"
    source_id = f"physioprior {name}"
    info = lsl().StreamInfo(name, kind, len(channels) or 1, sfreq, value_format, source_id)
    if channels:
        channel_list = info.desc().append_child("channels")
        for channel in channels:
            entry = channel_list.append_child("channel")
            for key, value in zip(("label", "type", "unit"), channel, strict=True):
                entry.append_child_value(key, value)
    return lsl().StreamOutlet(info) if network else local_outlet(info)
