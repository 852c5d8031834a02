"""``EpochSpec``: which events start a trial, and the trial's window."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from physioprior._utils.errors import InputError

_OPENVIBE_CUES = "left right foot tongue class5 down class7 class8 class9 class10 class11 up"
# OpenViBE's name of a cue, in lower case → its code in GDF
GDF_CODES = {f"ovtk_gdf_{name}": str(769 + n) for n, name in enumerate(_OPENVIBE_CUES.split())}


@dataclass(frozen=True)
class EpochSpec:
    """Which events start a trial (name → class; None for all), and the window in seconds.

    Without a window, epochs stay as they are and a continuous file is cut from 0 to 4 s.
    """

    events: Mapping[str, str] | None = None
    tmin: float | None = None
    tmax: float | None = None

    def label(self, event: str) -> str | None:
        """Return the class that ``events`` gives to an event, in any of its spellings, or None."""
        events = self.events or {}
        if event in events:
            return events[event]
        spellings = {_normalise(event), _normalise(event.rpartition("/")[2])}
        return next((events[name] for name in events if _normalise(name) in spellings), None)

    def window_in_samples(self, sfreq: float, tmin: float, tmax: float) -> tuple[int, int]:
        """Return the window's offset and length in samples. ``tmin`` and ``tmax`` are defaults."""
        tmin = tmin if self.tmin is None else self.tmin
        tmax = tmax if self.tmax is None else self.tmax
        if not (math.isfinite(tmax - tmin) and (tmax - tmin) * sfreq >= 1):
            raise InputError(f"The window {tmin:g} to {tmax:g} s is empty. Put tmax after tmin.")
        return round(tmin * sfreq), round((tmax - tmin) * sfreq)


def _normalise(event: str) -> str:
    """BrainVision's "Stimulus/S  1" is also S1 and 1, and OpenViBE's OVTK_GDF_Left is 769."""
    name = re.sub(r"^s(?=\d+$)", "", re.sub(r"\s", "", event).casefold())
    return GDF_CODES.get(name, name)


def parse_event_map(text: str | None) -> dict[str, str] | None:
    """Parse --events: ``"T1=left,rest"`` gives ``{"T1": "left", "rest": "rest"}``."""
    if text is None:
        return None
    pairs = [[part.strip() for part in item.split("=")] for item in text.split(",") if item.strip()]
    events = {pair[0]: pair[-1] for pair in pairs}
    if not pairs or len(events) < len(pairs) or any(len(pair) > 2 or "" in pair for pair in pairs):
        raise InputError(f"--events is {text!r}. Name each event once, as in T1=left,T2=right.")
    return events
