"""Episodes: stretches of a recording in which the rhythm is of one kind."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.classification import ATRIAL, VENTRICULAR
from pinnac.ecg.detection.pauses import PAUSE
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.labelling import LabelledEcg

# From the gravest down, as they are listed.
KINDS = (
    *("fast-activity", "pause", "v-run", "wide-rhythm", "av-block", "af", "flutter", "svt"),
    *("paced", "bradycardia", "tachycardia", "s-run", "couplet", "bigeminy", "trigeminy"),
    "unusable",
)
SLOW, FAST = 50, 100  # beats a minute

_SUSTAINED = 15.0  # seconds, or most of a shorter recording
# Beats are spelt V, S, or n for any other, and a space stands for a break before the beat.
_PATTERNS = {
    "v-run": "V{3,}",
    "couplet": "(?<!V)VV(?!V)",
    "s-run": "S{3,}",
    "bigeminy": "(?<!V)V([nS]V(?!V)){2,}",
    "trigeminy": "(?<!V)V([nS]{2}V(?!V)){2,}",
}


@dataclass(frozen=True)
class Episode:
    kind: str
    onset_s: float
    duration_s: float


def find_episodes(labelled: LabelledEcg) -> list[Episode]:
    """By kind, from the gravest down, and then by time. Those of different kinds may overlap."""
    found = labelled.found
    spans = {"fast-activity": found.fast, "pause": found.pauses, "unusable": found.unusable}
    spans |= labelled.rhythms
    if len(found.onsets):
        spans |= dict([*_by_rate(labelled), *_by_pattern(labelled)])
    return [
        Episode(kind, round(start, 3), round(end - start, 3))
        for kind in KINDS
        for start, end in np.reshape(spans.get(kind, ()), (-1, 2)).tolist()
    ]


def _by_rate(labelled: LabelledEcg) -> Iterator[tuple[str, Float64Array]]:
    """The rate is that of twelve intervals, so that neither bigeminy nor trigeminy shifts it."""
    onsets, joined = labelled.found.onsets, labelled.found.joined()
    rates = np.full(len(joined), np.nan)
    gaps = np.diff(onsets)[joined]
    gaps = np.minimum(gaps, np.maximum(running_percentile(gaps, 50, 5), PAUSE / 2) * 1.5)
    rates[joined] = 60 / ndimage.uniform_filter1d(gaps, 12)
    shortest = min(_SUSTAINED, 0.6 * labelled.seconds)

    def sustained(begins: BoolArray, lasts: BoolArray) -> Float64Array:
        """A rate that hovers at the limit makes one episode, and not hundreds."""
        spans = []
        for first, stop in true_runs(lasts, 1):
            beyond = first + np.flatnonzero(begins[first:stop])
            if (onsets[beyond + 1] - onsets[beyond]).sum() >= shortest:
                spans.append((beyond[0], beyond[-1] + 1))
        return onsets[np.array(spans, int)]

    yield "bradycardia", sustained(rates < SLOW, rates < 1.05 * SLOW)
    yield "tachycardia", sustained(rates > FAST, rates > 0.95 * FAST)


def _by_pattern(labelled: LabelledEcg) -> Iterator[tuple[str, Float64Array]]:
    """From the first ectopic beat to the last."""
    labels, breaks = labelled.labels, 1 + np.flatnonzero(~labelled.found.joined())
    letters = np.select([labels == VENTRICULAR, labels == ATRIAL], ["V", "S"], "n")
    text, times = (
        "".join(np.insert(letters, breaks, " ")),
        np.insert(labelled.found.onsets, breaks, 0),
    )
    for kind, pattern in _PATTERNS.items():
        ends = [(match.start(), match.end() - 1) for match in re.finditer(pattern, text)]
        yield kind, times[np.array(ends, int)]
