"""Finding beats: SleepECG proposes them, and we drop T waves, echoes and noise.

The thresholds were set on MIT-BIH's DS1 and paced records, and on its noise records.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from sleepecg import detect_heartbeats

from physioprior.signals.arrays import Marks
from pinnac.ecg.false_beats import REFRACTORY, RULES
from pinnac.ecg.lead import Lead
from pinnac.tuned.percentiles import running_percentile

Peaks = NDArray[np.intp]
Wave = NDArray[np.float64]

_REACH = 0.075  # seconds from a proposal to its R peak
_OPPOSITE = 1.6  # how much larger a deflection against the usual one must be to count as the peak
_LARGE = (0.4, 0.36)  # of the usual height; seconds from anything larger
_WINDOW = 5.0  # seconds that are usable or not as a whole
_CONTRAST = 2.6  # of beats' steepness against the rest of a window; white noise has 1.8
# Correlations of a beat with its likest neighbour: white noise has 0.36, and a clean ECG 0.99.
_ALIKE, _CLEAN = 0.6, 0.9


@dataclass(frozen=True, eq=False)
class Detection:
    peaks: Peaks
    noisy: Marks  # for each peak: among those around it, many may be artefacts
    usable: Marks  # for each sample


def detect(lead: Lead) -> Detection:
    """The result is the same for any gain, offset and polarity of the lead."""
    found, likeness = [np.arange(0)], [np.zeros(0)]
    usable = np.zeros(len(lead.signal), bool)
    for read, own in lead.blocks():
        block = _Block(lead.signal[read], lead.sfreq)
        peaks = block.beats()
        alike = block.likeness(peaks)
        usable[own] = block.clear(peaks, alike)[own.start - read.start : own.stop - read.start]
        peaks = peaks + read.start
        kept = (own.start <= peaks) & (peaks < own.stop) & usable[peaks]
        found.append(peaks[kept])
        likeness.append(alike[kept])
    peaks = np.concatenate(found)
    once = np.diff(peaks, prepend=-np.inf) > REFRACTORY * lead.sfreq / 2  # where two blocks meet
    noisy = running_percentile(np.concatenate(likeness)[once], 50, 31, "reflect") < _CLEAN
    return Detection(peaks[once], noisy, usable)


def centred(lead: Lead, marks: Peaks) -> Peaks:
    """Annotated beats, moved to where :func:`detect` would put them."""
    peaks = marks.copy()
    for read, own in lead.blocks():
        inside = (own.start <= marks) & (marks < own.stop)
        block = _Block(lead.signal[read], lead.sfreq)
        peaks[inside] = block.r_peaks(marks[inside] - read.start) + read.start
    return np.maximum.accumulate(peaks)


class _Block:
    """A gapless piece of a lead, turned so that its usual beat points up."""

    def __init__(self, samples: NDArray[np.float32], sfreq: float) -> None:
        self.sfreq = sfreq
        wave = self._filtered(samples, 2)
        seconds = wave[: len(wave) // int(sfreq) * int(sfreq)].reshape(-1, int(sfreq))
        self.wave = wave * np.copysign(1, np.median(seconds.max(axis=1) + seconds.min(axis=1)))
        slope = np.gradient(self._filtered(self.wave, 8))
        self.steepness = np.sqrt(ndimage.uniform_filter1d(slope**2, round(0.1 * sfreq)).clip(0))

    def _filtered(self, samples: NDArray[np.floating], low: float) -> Wave:
        band = (low, min(30, 0.45 * self.sfreq))
        sections = signal.butter(2, band, "band", fs=self.sfreq, output="sos")
        return signal.sosfiltfilt(sections, samples)

    def _around(self, places: Peaks, before: float = _REACH, after: float = _REACH) -> Peaks:
        offsets = np.arange(-round(before * self.sfreq), round(after * self.sfreq) + 1)
        return (places[:, None] + offsets).clip(0, len(self.wave) - 1)

    def r_peaks(self, places: Peaks) -> Peaks:
        near = self._around(places)
        heights = np.maximum(self.wave[near], -self.wave[near] / _OPPOSITE)
        return near[np.arange(len(near)), heights.argmax(axis=1)]

    def _proposals(self) -> Peaks:
        """SleepECG looks for steep upward peaks, and so misses downward and very wide beats."""
        if not self.wave.any():
            return np.arange(0)
        steep = np.concatenate([detect_heartbeats(way * self.wave, self.sfreq) for way in (1, -1)])
        if not len(steep):
            return steep
        size = np.abs(self.wave)
        height = _LARGE[0] * np.median(size[self.r_peaks(steep)])
        return np.r_[steep, signal.find_peaks(size, height, distance=_LARGE[1] * self.sfreq)[0]]

    def beats(self) -> Peaks:
        peaks = np.unique(self.r_peaks(self._proposals()))
        # Two peaks of one complex are equally steep, and then the height decides.
        strength = self.steepness[self._around(peaks)].max(axis=1) + 1e-4 * self.wave[peaks]
        for is_false in RULES:
            if len(peaks) > 1:
                kept = ~is_false(peaks / self.sfreq, strength)
                peaks, strength = peaks[kept], strength[kept]
        return peaks

    def likeness(self, peaks: Peaks) -> Wave:
        """Each beat's correlation with the likest of the three on either side."""
        shapes = self.wave[self._around(peaks, 0.15, 0.3)[:, :: max(int(self.sfreq // 90), 1)]]
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30
        best = np.zeros(len(peaks))
        for by in (1, 2, 3):
            alike = (shapes[by:] * shapes[:-by]).sum(axis=1)
            best[by:] = np.maximum(best[by:], alike)
            best[:-by] = np.maximum(best[:-by], alike)
        return best

    def clear(self, peaks: Peaks, likeness: Wave) -> Marks:
        """False over each window in which no beats stand out: noise, hum, or another signal."""
        count = max(round(len(self.wave) / (_WINDOW * self.sfreq)), 1)
        edges = np.linspace(0, len(self.wave), count + 1).astype(int)
        alike = np.zeros(count)
        for window, (start, stop) in enumerate(pairwise(edges)):
            own = slice(*np.searchsorted(peaks, (start, stop)))
            floor = np.quantile(self.steepness[start:stop], 0.2)
            if len(peaks[own]) and np.median(self.steepness[peaks[own]]) > _CONTRAST * floor:
                alike[window] = np.median(likeness[own])
        # Amid noise, a window that just passes has passed by chance.
        least = _ALIKE if np.median(alike) > _ALIKE else _CLEAN
        return np.repeat(alike > least, np.diff(edges))
