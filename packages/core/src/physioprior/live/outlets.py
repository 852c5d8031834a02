"""The streams that we send. Without ``network``, only this machine can see or read them."""

from collections.abc import Sequence
from typing import Any

from physioprior.live import lsl
from physioprior.live.loopback import local_outlet


def numeric_outlet(
    name: str, kind: str, sfreq: float, channels: Sequence[tuple[str, str, str]], *, network: bool
) -> Any:
    """Each channel has a label, a type and a unit. An ``sfreq`` of 0 is irregular."""
    info = lsl().StreamInfo(name, kind, len(channels), sfreq, "float32", f"physioprior {name}")
    listed = info.desc().append_child("channels")
    for channel in channels:
        entry = listed.append_child("channel")
        for key, value in zip(("label", "type", "unit"), channel, strict=True):
            entry.append_child_value(key, value)
    return lsl().StreamOutlet(info) if network else local_outlet(info)


def marker_outlet(name: str, *, network: bool) -> Any:
    info = lsl().StreamInfo(name, "Markers", 1, 0, "string", f"physioprior {name}")
    return lsl().StreamOutlet(info) if network else local_outlet(info)
