"""Detecting the beats, pauses, fast activity and unusable time of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.detection.fusion import fuse_beats, lead_quality, normalise_weights
from pinnac.ecg.detection.paced_fibrillation import extend_through_artefacts
from pinnac.ecg.detection.pauses import MIN_PAUSE, find_p_waves, find_pauses
from pinnac.ecg.detection.peaks import (
    MIN_BEATS,
    R_PEAK_SEARCH,
    apply_refractory_period,
    locate_r_peaks,
    upright_qrs_band,
)
from pinnac.ecg.detection.scanning import Scan
from pinnac.ecg.lead import Lead, true_runs
from pinnac.ecg.networks.constants import STEP_SECONDS
from pinnac.ecg.spans import (
    interrupted,
    intersect_spans,
    merge_spans,
    spans_between,
    subtract_spans,
    within,
)

_BEAT_THRESHOLD = 0.5  # on a candidate's probability, averaged over the leads by their quality
_SMOOTHING_STEPS = 7  # about a second

# Probabilities of fast activity. The first two were chosen on a third of vfdb.
_FAST_START_THRESHOLD = 0.7
_FAST_CONTINUE_THRESHOLD = 0.4
_FAST_CONTINUE_IN_NOISE = 0.03

# In seconds
_MIN_FAST_DURATION = 3.0
_MAX_FAST_GAP = 2.0  # a shorter interruption does not end fast activity
_MIN_NOISE_DURATION = 2.0
_MIN_BEATLESS_DURATION = 2.0  # for a ventricular rhythm without beats to count as fast activity
_BEAT_EXTENT = np.array([-0.2, 0.2])  # around an R peak
_MAX_BEAT_GAP = 0.6  # between the extents of two beats of one rhythm


@dataclass(frozen=True, eq=False)
class Detection:
    """The detected beats and events. Times are in seconds, and spans have shape (spans, 2)."""

    onsets: Float64Array  # (beats,): the R peaks
    confidence: Float64Array  # (beats,): the probability that each is a beat
    peaks: Float64Array  # (leads, beats): the R peaks in each lead
    fast_activity: Float64Array  # spans of large, fast waves without distinct beats
    unusable: Float64Array  # spans
    pauses: Float64Array  # spans
    noise: Float32Array  # (leads, steps): the probability of noise, or NaN in a gap
    quality: Float32Array  # (leads, steps): from 0 to 1

    def __getitem__(self, beats: slice | BoolArray) -> Self:
        """Select beats. The spans and the steps still cover the whole recording."""
        return replace(
            self,
            onsets=self.onsets[beats],
            confidence=self.confidence[beats],
            peaks=self.peaks[:, beats],
        )

    def valid_intervals(self) -> BoolArray:
        """For each RR interval, whether neither unusable time nor fast activity interrupts it."""
        return ~interrupted(self.onsets, np.r_[self.unusable, self.fast_activity])


def detect(scans: Sequence[Scan], is_ventricular: BoolArray | None = None) -> Detection:
    """Combine the leads' scans. They vote on each beat, and time is unusable only if it is in all.

    ``is_ventricular`` (steps,) marks where a ventricular rhythm is likely. Such time counts as fast
    activity if it has no distinct beats.
    """
    leads, duration = [scan.lead for scan in scans], scans[0].lead.duration
    quality = np.array([lead_quality(scan) for scan in scans])
    candidates, confidence, peaks = fuse_beats(scans, quality)
    fast, noisy = _fast_and_noisy_spans(scans, quality, duration)

    is_masked = within(fast, candidates) | within(noisy, candidates)
    kept = np.flatnonzero((confidence > _BEAT_THRESHOLD) & ~is_masked)
    kept = kept[apply_refractory_period(candidates[kept], confidence[kept])]
    kept = kept[~find_p_waves(leads, candidates[kept], confidence[kept])]
    kept = kept[~_isolated_in_noise(candidates[kept], noisy, duration)]
    onsets, gaps = candidates[kept], common_gaps(leads)

    if is_ventricular is not None:
        fast = np.r_[fast, _beatless_spans(is_ventricular, onsets)]
        fast = merge_spans(fast, _MAX_FAST_GAP).clip(0, duration)
        fast = merge_spans(extend_through_artefacts(fast, leads, onsets), _MAX_FAST_GAP)
        noisy = subtract_spans(noisy, fast)
        is_outside = ~within(fast, onsets)
        onsets, kept = onsets[is_outside], kept[is_outside]

    disturbance = np.array([scan.states.sum(axis=0) for scan in scans])
    pauses = find_pauses(leads, disturbance, onsets, np.r_[gaps, fast], MIN_BEATS)
    noisy = noisy[~within(pauses, noisy.mean(axis=1))]
    unexplained = _unexplained_spans(onsets, fast, gaps, pauses, duration)
    return Detection(
        onsets=onsets,
        confidence=confidence[kept],
        peaks=peaks[:, kept],
        fast_activity=fast,
        unusable=merge_spans(np.r_[noisy, gaps, unexplained], 0).clip(0, duration),
        pauses=pauses,
        noise=np.array([scan.noise for scan in scans]),
        quality=quality,
    )


def detection_from_annotations(lead: Lead, times: Float64Array) -> Detection:
    """Move annotated beats to where ``detect`` would put them. The lead is taken to be clean."""
    onsets, no_spans = nearest_r_peaks(lead, times), np.zeros((0, 2))
    noise = np.zeros((1, int(lead.duration / STEP_SECONDS) + 1), np.float32)
    return Detection(
        onsets=onsets,
        confidence=np.ones(len(onsets)),
        peaks=onsets[None],
        fast_activity=no_spans,
        unusable=common_gaps([lead]),
        pauses=no_spans,
        noise=noise,
        quality=1 - noise,
    )


def nearest_r_peaks(lead: Lead, times: Float64Array) -> Float64Array:
    """Move each of the sorted ``times`` to the R peak near it. They stay sorted."""
    indices = np.round(times * lead.sfreq).astype(int).clip(0, len(lead.signal) - 1)
    peaks = indices.copy()
    for padded, core in lead.blocks():
        inside = (core.start <= indices) & (indices < core.stop)
        wave, _ = upright_qrs_band(lead.signal[padded], lead.sfreq)
        block_peaks = locate_r_peaks(wave, indices[inside] - padded.start, lead.sfreq)
        peaks[inside] = padded.start + block_peaks
    return np.maximum.accumulate(peaks) / lead.sfreq


def common_gaps(leads: Sequence[Lead]) -> Float64Array:
    """The spans in which no lead has a signal."""
    return reduce(intersect_spans, (lead.gaps / lead.sfreq for lead in leads))


def _fast_and_noisy_spans(
    scans: Sequence[Scan], quality: Float32Array, duration: float
) -> tuple[Float64Array, Float64Array]:
    """The spans of fast activity, and those in which every recorded lead is noisy."""
    is_noisy = quality.max(axis=0) > 0
    for scan, scan_quality in zip(scans, quality, strict=True):
        is_noisy &= (_smooth(scan.noise) > 0.5) | (scan_quality == 0)
    probability = np.array([_smooth(scan.fast_activity) for scan in scans])
    probability *= normalise_weights(quality)
    probability = probability.sum(axis=0)

    # Hysteresis: an episode needs a certain part, and extends as far as fast activity is possible.
    # Noise beside it is more likely to be a part of it.
    is_possible = probability > _FAST_CONTINUE_THRESHOLD
    is_possible |= is_noisy & (probability > _FAST_CONTINUE_IN_NOISE)
    possible = _step_spans(is_possible, 0)
    certain = _step_spans(probability > _FAST_START_THRESHOLD, _MIN_FAST_DURATION)
    confirmed = np.unique(np.searchsorted(possible[:, 0], certain[:, 0], "right") - 1)
    fast = merge_spans(possible[confirmed], _MAX_FAST_GAP).clip(0, duration)

    noisy_steps = np.flatnonzero(is_noisy)
    is_noisy[noisy_steps] = ~within(fast, (noisy_steps + 0.5) * STEP_SECONDS)
    return fast, _step_spans(is_noisy, _MIN_NOISE_DURATION)


def _smooth(probability: Float32Array) -> Float32Array:
    """A moving average, with 0 in gaps. It makes only one copy: a week has 4.5 million steps."""
    smoothed = np.fmax(probability, 0)
    return ndimage.uniform_filter1d(smoothed, _SMOOTHING_STEPS, output=smoothed)


def _beatless_spans(step_mask: BoolArray, onsets: Float64Array) -> Float64Array:
    """The long spans of the marked steps in which no beat was detected."""
    with_beats = merge_spans(onsets[:, None] + _BEAT_EXTENT, _MAX_BEAT_GAP)
    beatless = subtract_spans(_step_spans(step_mask, 0), with_beats)
    return beatless[np.diff(beatless)[:, 0] >= _MIN_BEATLESS_DURATION]


def _unexplained_spans(
    onsets: Float64Array,
    fast: Float64Array,
    gaps: Float64Array,
    pauses: Float64Array,
    duration: float,
) -> Float64Array:
    """The long spans without beats that are neither pauses nor fast activity, and so unusable."""
    edges = np.sort(np.r_[0, onsets, fast.ravel(), gaps.ravel(), duration])
    spans = spans_between(edges)[np.diff(edges) >= MIN_PAUSE]
    middles = spans.mean(axis=1)
    spans = spans[~within(pauses, middles) & ~within(fast, middles)]
    # The beats that bound a span stay outside it.
    return spans + np.isin(spans, onsets) * [R_PEAK_SEARCH, -R_PEAK_SEARCH]


def _isolated_in_noise(onsets: Float64Array, noisy: Float64Array, duration: float) -> BoolArray:
    """In a recording that is mostly noise, mark the groups of too few beats between noisy spans."""
    groups = np.searchsorted(noisy[:, 0], onsets)
    is_mostly_noise = np.diff(noisy).sum() > duration / 2
    return (np.bincount(groups)[groups] < MIN_BEATS) & is_mostly_noise


def _step_spans(step_mask: BoolArray, min_duration: float) -> Float64Array:
    """The spans, in seconds, of the runs of marked steps that last at least ``min_duration``."""
    return true_runs(step_mask, min_duration / STEP_SECONDS) * np.float64(STEP_SECONDS)
