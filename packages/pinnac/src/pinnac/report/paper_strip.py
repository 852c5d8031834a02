"""Ten seconds of ECG as on paper: 25 mm a second, and 10 mm a millivolt where that fits."""

from typing import Any

import numpy as np

from physioprior.safe_text import printable
from pinnac.ecg.lead import Lead, runs
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.words import clock

SECONDS = 10.0

_SPEED, _GAINS = 25, (10, 5, 2.5, 1, 0.25)  # mm a second; mm a millivolt, from the usual one down
_TALLEST = 40  # mm of trace
_LEFT, _TOP = 10, 5  # mm for the calibration pulse, and for the labels
_SHADED = ("fast-activity", "pause", "unusable")


def paper_strip(analysis: Analysis, lead: Lead, start: float) -> dict[str, Any]:
    """What the template draws, in millimetres from the top left corner."""
    onsets, episodes = analysis.onsets, analysis.episodes
    first = round(start * lead.sfreq)
    signal = lead.signal[first : first + round(SECONDS * lead.sfreq)]
    recorded = signal[np.isfinite(signal)]
    low, high = np.quantile(recorded, [0.001, 0.999]) if len(recorded) else (0.0, 0.0)
    gain = next((own for own in _GAINS if own * (high - low) <= _TALLEST), _GAINS[-1])
    gain = 20 if high - low < 0.4 and len(recorded) else gain
    above, below = (5 * np.ceil(gain * max(own, 0) / 5 + 0.3) for own in (max(high, 1), -low))
    zero = _TOP + above

    def place(seconds: float) -> float:
        return round(_LEFT + _SPEED * float(np.clip(seconds - start, 0, SECONDS)), 1)

    shown = slice(*np.searchsorted(onsets, (start, start + SECONDS)))
    spans = [
        (own.kind, place(own.onset_s), place(own.onset_s + own.duration_s)) for own in episodes
    ]
    return {
        "from": clock(start),
        "width": _LEFT + _SPEED * SECONDS,
        "height": zero + below,
        "scale": f"{_SPEED} mm/s, {gain:g} mm/mV",
        "pulse": f"M1 {zero}h1.5v{-gain}h5v{gain}h1.5",
        # In samples and µV, which the transform turns into millimetres.
        "transform": f"translate({_LEFT} {zero}) scale({_SPEED / lead.sfreq:.6f} {-gain / 1000})",
        "trace": _path(1000 * signal),
        "beats": [
            (place(onset), printable(label)[:8])
            for onset, label in zip(onsets[shown], analysis.labels[shown].tolist(), strict=True)
        ],
        "shades": [(kind, a, round(b - a, 1)) for kind, a, b in spans if kind in _SHADED and b > a],
    }


def _path(microvolts: np.ndarray) -> str:
    parts = []
    for first, stop in runs(np.isfinite(microvolts), 2):
        own = microvolts[first:stop].round().astype(int)
        parts.append(f"M{first} {own[0]}l" + " ".join(f"1 {step}" for step in np.diff(own)))
    return "".join(parts).replace(" -", "-")
