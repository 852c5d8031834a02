"""One continuous lead, and bringing it to a model's rate and band."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import Floats, Marks, Rows
from physioprior.signals.processing.filters import band_pass

SFREQ = 360.0  # Hz: at which beats are placed and cut
BAND = (0.5, 40.0)  # Hz: what monitors, watches and chest straps have in common

_FLAT = 1.0  # seconds without a change, from which the electrode counts as off
_BRIDGED = 0.04  # seconds of missing samples that are filled in
_SHORTEST = 2.0  # seconds between two gaps
_BLOCK, _MARGIN = 600.0, 10.0  # seconds worked on at once, and read beyond each end


@dataclass(frozen=True, eq=False)
class Lead:
    name: str
    signal: Floats  # (samples,) in mV; NaN where there is none
    sfreq: float

    @property
    def seconds(self) -> float:
        return len(self.signal) / self.sfreq

    def blocks(self) -> Iterator[tuple[slice, slice]]:
        """Gapless pieces, which keep memory small: what to read, and the part that counts."""
        margin = round(_MARGIN * self.sfreq)
        for start, stop in runs(np.isfinite(self.signal), _SHORTEST * self.sfreq):
            count = int((stop - start) / (_BLOCK * self.sfreq)) + 1
            edges = np.linspace(start, stop, count + 1).astype(int)
            for first, last in pairwise(edges):
                yield (
                    slice(max(first - margin, start), min(last + margin, stop)),
                    slice(first, last),
                )

    def mended(self) -> Self:
        """With flat stretches as gaps, and the shortest gaps bridged."""
        signal = np.where(np.isfinite(self.signal), self.signal, np.float32(np.nan))
        for start, stop in runs(signal[1:] == signal[:-1], _FLAT * self.sfreq):
            signal[start : stop + 1] = np.nan
        for start, stop in runs(np.isnan(signal), 1):
            if start and stop < len(signal) and stop - start <= _BRIDGED * self.sfreq:
                ends = signal[start - 1], signal[stop]
                signal[start - 1 : stop + 1] = np.linspace(*ends, stop - start + 2)
        return replace(self, signal=signal)

    def conditioned(self, sfreq: float, band: tuple[float, float] | None) -> Self:
        """Mended, filtered, and then sampled at ``sfreq`` by splines, which suit any two rates."""
        whole, step = self.mended(), self.sfreq / sfreq
        out = np.full(int(np.ceil(len(self.signal) / step)), np.nan, np.float32)
        for read, own in whole.blocks():
            piece = whole.signal[read] - np.median(whole.signal[read])
            if band:
                piece = band_pass(piece, self.sfreq, (band[0], min(band[1], 0.45 * self.sfreq)))
            first, last = (int(np.ceil(end / step)) for end in (own.start, own.stop))
            if step == 1:
                out[own] = piece[first - read.start : last - read.start]
            else:
                places = np.arange(first, last) * step - read.start
                out[first:last] = ndimage.map_coordinates(piece, [places], mode="nearest")
        return replace(self, signal=out, sfreq=sfreq)


def runs(marks: Marks, shortest: float) -> Rows:
    """(runs, 2): where each run of at least ``shortest`` true values starts and stops."""
    padded = np.concatenate([[False], marks, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= shortest]
