"""Finding a recording's beats, its fast activity, and the time in which it cannot be read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.detection.fusion import fuse_beats, lead_quality, normalise_weights
from pinnac.ecg.detection.paced_fibrillation import extend_through_artefacts
from pinnac.ecg.detection.pauses import PAUSE, are_p_waves, find_pauses
from pinnac.ecg.detection.peaks import (
    MIN_BEATS,
    R_PEAK_SEARCH,
    Peaks,
    apply_refractory_period,
    r_peaks,
    upright_qrs_band,
)
from pinnac.ecg.detection.scanning import Scan
from pinnac.ecg.lead import Lead, true_runs
from pinnac.ecg.networks.constants import STEP
from pinnac.ecg.spans import interrupted, intersection, merge_spans, subtract_spans, within

_FAST_SECONDS, _NOISE_SECONDS = 3.0, 2.0  # the least that counts
_FAST_CERTAIN, _FAST_POSSIBLE = 0.7, 0.4  # probabilities, chosen on a third of vfdb
_FAST_BREAK = 2.0  # seconds that do not end fast activity
_LIKELY = 0.5  # the weighted mean, over the leads, of the probability of a beat


@dataclass(frozen=True, eq=False)
class Detection:
    """Times are in seconds, and spans (spans, 2) their starts and ends."""

    onsets: Float64Array  # of the R peaks
    certainty: Float64Array  # that each is a beat
    peaks: Float64Array  # (leads, beats): the R peaks in each lead
    fast: Float64Array  # spans of large, fast activity without distinct beats
    unusable: Float64Array  # spans
    pauses: Float64Array  # spans
    noise: Float32Array  # (leads, steps): its probability in each STEP, or NaN in a gap
    quality: Float32Array  # (leads, steps): from 0 to 1

    def __getitem__(self, beats: slice | BoolArray) -> Self:
        onsets, certainty, peaks = self.onsets[beats], self.certainty[beats], self.peaks[:, beats]
        return replace(self, onsets=onsets, certainty=certainty, peaks=peaks)

    def joined(self) -> BoolArray:
        """For each interval, whether neither unusable time nor fast activity interrupts it."""
        return ~interrupted(self.onsets, np.r_[self.unusable, self.fast])


def detect(scans: Sequence[Scan], ventricular: BoolArray | None = None) -> Detection:
    """The leads vote on each beat. Time is unusable only where it is so in all of them.

    ``ventricular`` marks the steps in which a ventricular rhythm is likely. Where no beats stand
    out in those, it is fast activity.
    """
    leads, seconds = [scan.lead for scan in scans], scans[0].lead.seconds
    quality = np.array([lead_quality(scan) for scan in scans])
    onsets, certainty, peaks = fuse_beats(scans, quality)
    fast, noisy = _fast_and_noisy(scans, quality, seconds)
    kept = np.flatnonzero((certainty > _LIKELY) & ~within(fast, onsets) & ~within(noisy, onsets))
    kept = kept[apply_refractory_period(onsets[kept], certainty[kept])]
    kept = kept[~are_p_waves(leads, onsets[kept], certainty[kept])]
    kept = kept[~_are_stranded(onsets[kept], noisy, seconds)]
    onsets, gaps = onsets[kept], common_gaps(leads)

    if ventricular is not None:
        fast = np.r_[fast, _without_beats(ventricular, onsets)]
        fast = merge_spans(fast, _FAST_BREAK).clip(0, seconds)
        fast = merge_spans(extend_through_artefacts(fast, leads, onsets), _FAST_BREAK)
        is_outside = ~within(fast, onsets)
        onsets, kept, noisy = onsets[is_outside], kept[is_outside], subtract_spans(noisy, fast)

    not_ecg = np.array([scan.states.sum(axis=0) for scan in scans])
    pauses = find_pauses(leads, not_ecg, onsets, np.r_[gaps, fast], MIN_BEATS)
    noisy = noisy[~within(pauses, noisy.mean(axis=1))]
    # Any other long time without a beat was not read, whatever the detector made of it.
    events = np.sort(np.r_[0, onsets, fast.ravel(), gaps.ravel(), seconds])
    empty = np.c_[events[:-1], events[1:]][np.diff(events) >= PAUSE]
    empty = empty[~within(pauses, empty.mean(axis=1)) & ~within(fast, empty.mean(axis=1))]
    empty += np.isin(empty, onsets) * [R_PEAK_SEARCH, -R_PEAK_SEARCH]
    unusable = merge_spans(np.r_[noisy, gaps, empty], 0).clip(0, seconds)
    noise = np.array([scan.states[1] for scan in scans])
    return Detection(
        onsets, certainty[kept], peaks[:, kept], fast, unusable, pauses, noise, quality
    )


def detection_from_annotations(lead: Lead, times: Float64Array) -> Detection:
    """Annotated beats, moved to where :func:`detect` would put them, in a lead taken as clean."""
    onsets, no_spans = nearest_r_peaks(lead, times), np.zeros((0, 2))
    noise = np.zeros((1, int(lead.seconds / STEP) + 1), np.float32)
    spans = no_spans, common_gaps([lead]), no_spans
    return Detection(onsets, np.ones(len(onsets)), onsets[None], *spans, noise, 1 - noise)


def nearest_r_peaks(lead: Lead, times: Float64Array) -> Float64Array:
    marks: Peaks = np.round(times * lead.sfreq).astype(int).clip(0, len(lead.signal) - 1)
    peaks = marks.copy()
    for read, counted in lead.blocks():
        inside = (counted.start <= marks) & (marks < counted.stop)
        wave = upright_qrs_band(lead.signal[read], lead.sfreq)[0]
        peaks[inside] = r_peaks(wave, marks[inside] - read.start, lead.sfreq) + read.start
    return np.maximum.accumulate(peaks) / lead.sfreq


def _fast_and_noisy(
    scans: Sequence[Scan], quality: Float32Array, seconds: float
) -> tuple[Float64Array, Float64Array]:
    """Their spans."""
    is_noise = quality.max(axis=0) > 0
    for scan, lead in zip(scans, quality, strict=True):
        is_noise &= (_smoothed(scan.states[1]) > 0.5) | (lead == 0)
    fast_odds = (
        np.array([_smoothed(scan.states[0]) for scan in scans]) * normalise_weights(quality)
    ).sum(0)
    # Once it is certain, fast activity goes on while it is possible, and sooner than noise is.
    possible = _spans((fast_odds > _FAST_POSSIBLE) | is_noise & (fast_odds > 0.03), 0)
    certain = _spans(fast_odds > _FAST_CERTAIN, _FAST_SECONDS)
    spans = possible[np.unique(np.searchsorted(possible[:, 0], certain[:, 0], "right") - 1)]
    spans = merge_spans(spans, _FAST_BREAK).clip(0, seconds)
    steps = np.flatnonzero(is_noise)
    is_noise[steps] = ~within(spans, (steps + 0.5) * STEP)
    return spans, _spans(is_noise, _NOISE_SECONDS)


def _smoothed(probability: Float32Array) -> Float32Array:
    """Over about a second, with 0 in a gap. In place, since a week has 4.5 million steps."""
    known = np.fmax(probability, 0)
    return ndimage.uniform_filter1d(known, 7, output=known)


def _without_beats(steps: BoolArray, onsets: Float64Array) -> Float64Array:
    """The long spans of these steps in which no beat was found."""
    beatless = subtract_spans(
        _spans(steps, 0), merge_spans(onsets[:, None] + np.array([-0.2, 0.2]), 0.6)
    )
    return beatless[np.diff(beatless)[:, 0] >= _NOISE_SECONDS]


def _are_stranded(onsets: Float64Array, noise: Float64Array, seconds: float) -> BoolArray:
    """Which beats are one of a few between two stretches of noise, in a recording full of it."""
    islands = np.searchsorted(noise[:, 0], onsets)
    return (np.bincount(islands)[islands] < MIN_BEATS) & (np.diff(noise).sum() > seconds / 2)


def _spans(steps: BoolArray, shortest: float) -> Float64Array:
    return true_runs(steps, shortest / STEP) * np.float64(STEP)


def common_gaps(leads: Sequence[Lead]) -> Float64Array:
    """The spans in which no lead has a signal."""
    return reduce(intersection, (lead.gaps / lead.sfreq for lead in leads))
