"""One continuous lead, and bringing it to a model's rate and band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from physioprior.io.limits import check_values
from physioprior.signals.arrays import BoolArray, Float32Array, IndexArray, Samples
from pinnac.ecg.filters import butterworth
from pinnac.ecg.threads import thread_map

SFREQ = 360.0  # Hz: at which beats are placed and cut
BAND = (0.5, 40.0)  # Hz: what monitors, watches and chest straps have in common

_FLAT = 1.0  # seconds without a change, from which the electrode counts as off
_BRIDGED = 0.04  # seconds of missing samples that are filled in
_SHORTEST = 2.0  # seconds between two gaps
_BLOCK, _MARGIN = 600.0, 10.0  # seconds worked on at once, and read beyond each end
_AT_ONCE = 2**18  # samples


@dataclass(frozen=True, eq=False)
class RawLead:
    """A lead as its file has it. A long one stays there, and is read block by block."""

    name: str
    signal: Samples  # in mV; NaN where there is none
    sfreq: float

    @property
    def seconds(self) -> float:
        return len(self.signal) / self.sfreq

    def conditioned(self, sfreq: float, band: Sequence[float] | None) -> "Lead":
        """Mended, filtered, and then sampled at ``sfreq`` by splines, which suit any two rates."""
        step = self.sfreq / sfreq
        check_values(len(self.signal) / step)
        out = np.empty(int(np.ceil(len(self.signal) / step)), np.float32)

        def resampled(start: int, stop: int) -> slice:
            return slice(int(np.ceil(start / step)), int(np.ceil(stop / step)))

        def fill(block: tuple[slice, slice]) -> None:
            read, counted = block
            samples, out[resampled(counted.start, counted.stop)] = self._mended(read), np.nan
            for start, stop in true_runs(~np.isnan(samples), _SHORTEST * self.sfreq):
                first = read.start + start
                part = resampled(max(first, counted.start), min(read.start + stop, counted.stop))
                if part.start >= part.stop:
                    continue
                piece = self._filtered(samples[start:stop], band)
                if step == 1:
                    out[part] = piece[part.start - first : part.stop - first]
                else:
                    places = np.arange(part.start, part.stop) * step - first
                    out[part] = ndimage.map_coordinates(piece, [places], mode="nearest")

        thread_map(fill, self._blocks_between(0, len(self.signal)))
        return Lead(self.name, out, sfreq)

    def _blocks_between(self, start: int, stop: int) -> Iterator[tuple[slice, slice]]:
        margin, count = round(_MARGIN * self.sfreq), int((stop - start) / (_BLOCK * self.sfreq)) + 1
        for first, last in pairwise(np.linspace(start, stop, count + 1).astype(int).tolist()):
            yield slice(max(first - margin, start), min(last + margin, stop)), slice(first, last)

    def _mended(self, read: slice) -> Float32Array:
        """With flat stretches as gaps, and the shortest gaps bridged."""
        signal = np.array(self.signal[read], np.float32)
        signal[np.isinf(signal)] = np.nan
        for start, stop in true_runs(signal[1:] == signal[:-1], _FLAT * self.sfreq):
            signal[start : stop + 1] = np.nan
        for start, stop in true_runs(np.isnan(signal), 1):
            if start and stop < len(signal) and stop - start <= _BRIDGED * self.sfreq:
                ends = signal[start - 1], signal[stop]
                signal[start - 1 : stop + 1] = np.linspace(*ends, stop - start + 2)
        return signal

    def _filtered(self, samples: Float32Array, band: Sequence[float] | None) -> Float32Array:
        if not band:
            return samples - np.median(samples)
        passing = butterworth(4, self.sfreq, band[0], min(band[1], 0.45 * self.sfreq))
        return passing.filtfilt(samples - samples[0], round(3 * self.sfreq / band[0]))


@dataclass(frozen=True, eq=False)
class Lead(RawLead):
    signal: Float32Array

    @cached_property
    def gaps(self) -> IndexArray:
        """(gaps, 2): the first sample of each, and the one after its last."""
        starts = range(0, len(self.signal), _AT_ONCE)
        parts = [at + true_runs(~np.isfinite(self.signal[at : at + _AT_ONCE]), 1) for at in starts]
        edges, counts = np.unique(np.concatenate(parts), return_counts=True)
        return edges[counts == 1].reshape(-1, 2)

    def blocks(self) -> Iterator[tuple[slice, slice]]:
        """Gapless pieces, which keep memory small: what to read, and the part that counts."""
        for start, stop in np.r_[0, self.gaps.ravel(), len(self.signal)].reshape(-1, 2).tolist():
            if stop - start >= _SHORTEST * self.sfreq:
                yield from self._blocks_between(start, stop)


def true_runs(marks: BoolArray, shortest: float) -> IndexArray:
    """(runs, 2): where each run of at least ``shortest`` true values starts and stops."""
    padded = np.concatenate([[False], marks, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= shortest]
