"""One continuous ECG lead, before and after filtering and resampling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from physioprior.io.limits import check_value_count
from physioprior.signals.arrays import BoolArray, Float32Array, IndexArray, Samples
from pinnac.ecg.filters import butterworth
from pinnac.ecg.threads import thread_map

SFREQ = 360.0  # Hz: the rate at which beats are located and cut out
BAND = (0.5, 40.0)  # Hz: the band that monitors, watches and chest straps have in common

# In seconds
_MIN_FLAT_DURATION = 1.0  # without any change, the electrode counts as off
_MAX_INTERPOLATED_GAP = 0.04
_MIN_SIGNAL_DURATION = 2.0  # a shorter piece between two gaps is dropped
_BLOCK_DURATION = 600.0
_BLOCK_MARGIN = 10.0

_GAP_SEARCH_SAMPLES = 2**18  # that are searched for gaps at once


class Block(NamedTuple):
    """A part of a lead that is processed at once. Both slices count from the lead's start."""

    padded: slice  # the samples to read: ``core``, and a margin against edge effects
    core: slice  # the samples whose results are kept


@dataclass(frozen=True, eq=False)
class RawLead:
    """A lead as it was recorded. A long one stays in its file, and is read block by block."""

    name: str
    signal: Samples  # in mV; NaN in gaps
    sfreq: float

    @property
    def duration(self) -> float:
        return len(self.signal) / self.sfreq

    def preprocess(self, sfreq: float, band: Sequence[float] | None) -> "Lead":
        """Repair gaps, filter to ``band``, and resample with splines, which suit any two rates."""
        step = self.sfreq / sfreq  # input samples for each output sample
        check_value_count(len(self.signal) / step)
        out = np.empty(int(np.ceil(len(self.signal) / step)), np.float32)

        def output_slice(start: int, stop: int) -> slice:
            return slice(int(np.ceil(start / step)), int(np.ceil(stop / step)))

        def process(block: Block) -> None:
            padded, core = block
            samples = self._read_repaired(padded)
            out[output_slice(core.start, core.stop)] = np.nan
            for start, stop in true_runs(~np.isnan(samples), _MIN_SIGNAL_DURATION * self.sfreq):
                offset = padded.start + start
                target = output_slice(max(offset, core.start), min(padded.start + stop, core.stop))
                if target.start >= target.stop:
                    continue
                filtered = self._filter(samples[start:stop], band)
                if step == 1:
                    out[target] = filtered[target.start - offset : target.stop - offset]
                else:
                    positions = np.arange(target.start, target.stop) * step - offset
                    out[target] = ndimage.map_coordinates(filtered, [positions], mode="nearest")

        thread_map(process, self._blocks_between(0, len(self.signal)))
        return Lead(self.name, out, sfreq)

    def _blocks_between(self, start: int, stop: int) -> Iterator[Block]:
        margin = round(_BLOCK_MARGIN * self.sfreq)
        n_blocks = int((stop - start) / (_BLOCK_DURATION * self.sfreq)) + 1
        edges = np.linspace(start, stop, n_blocks + 1).astype(int).tolist()
        for left, right in pairwise(edges):
            padded = slice(max(left - margin, start), min(right + margin, stop))
            yield Block(padded, slice(left, right))

    def _read_repaired(self, part: slice) -> Float32Array:
        """Read samples, turn flat stretches into gaps, and interpolate across very short gaps."""
        signal = np.array(self.signal[part], np.float32)
        signal[np.isinf(signal)] = np.nan
        for start, stop in true_runs(signal[1:] == signal[:-1], _MIN_FLAT_DURATION * self.sfreq):
            signal[start : stop + 1] = np.nan
        for start, stop in true_runs(np.isnan(signal), 1):
            is_interior = start > 0 and stop < len(signal)
            if is_interior and stop - start <= _MAX_INTERPOLATED_GAP * self.sfreq:
                ends = signal[start - 1], signal[stop]
                signal[start - 1 : stop + 1] = np.linspace(*ends, stop - start + 2)
        return signal

    def _filter(self, samples: Float32Array, band: Sequence[float] | None) -> Float32Array:
        if not band:
            return samples - np.median(samples)
        low, high = band[0], min(band[1], 0.45 * self.sfreq)  # below the Nyquist frequency
        padding = round(3 * self.sfreq / low)  # three periods of the lowest frequency
        return butterworth(4, self.sfreq, low, high).filtfilt(samples - samples[0], padding)


@dataclass(frozen=True, eq=False)
class Lead(RawLead):
    """A lead in memory, after filtering and resampling."""

    signal: Float32Array

    @cached_property
    def gaps(self) -> IndexArray:
        """(gaps, 2): the first sample of each gap, and the sample after its last."""
        parts = []
        for start in range(0, len(self.signal), _GAP_SEARCH_SAMPLES):
            is_missing = ~np.isfinite(self.signal[start : start + _GAP_SEARCH_SAMPLES])
            parts.append(start + true_runs(is_missing, 1))
        # Where a gap continues from one part into the next, that edge occurs twice.
        edges, counts = np.unique(np.concatenate(parts), return_counts=True)
        return edges[counts == 1].reshape(-1, 2)

    def blocks(self) -> Iterator[Block]:
        """Split the signal between the gaps into blocks, which bound the memory in use."""
        recorded = np.r_[0, self.gaps.ravel(), len(self.signal)].reshape(-1, 2)
        for start, stop in recorded.tolist():
            if stop - start >= _MIN_SIGNAL_DURATION * self.sfreq:
                yield from self._blocks_between(start, stop)


def true_runs(mask: BoolArray, min_length: float) -> IndexArray:
    """(runs, 2): the start and the exclusive stop of each run of at least ``min_length`` trues."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= min_length]
