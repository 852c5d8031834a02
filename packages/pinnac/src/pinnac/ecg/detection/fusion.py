"""Weighting the leads by their signal quality over time, and fusing their beats."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from pinnac.ecg.detection.matching import mutual_nearest, nearest_indices
from pinnac.ecg.detection.scanning import RhythmLogits, Scan
from pinnac.ecg.networks.constants import STEP_SECONDS

Float = TypeVar("Float", bound=np.floating)

# A lead's quality falls from 1 as its mean penalty rises. The probability of noise is one penalty.
_QUALITY_STEPS = 15  # 2 s, over which the penalty is averaged
_HALF_QUALITY_PENALTY = 0.03  # large enough that two clean leads count about equally
_AMBIGUITY_PENALTY = 3  # times the probability that a peak was misjudged
_SILENCE_PENALTY = 0.3  # where a lead shows no beat, since its electrode may be off
_SILENCE_STEPS = 19  # 2.5 s

_RANK_PENALTY = 0.05  # a lead needs this much more quality, as a share, for each later position
_FIRST_LEAD_WEIGHT = 4  # so the first lead sets a beat's time, unless it is far worse
_MAX_PEAK_DISTANCE = 0.18  # seconds between the peaks that two leads give for one wide complex
_MIN_PEAK_CONFIDENCE = 0.2  # below it, a lead uses the fused time in place of its own R peak
_HIGH_CONFIDENCE = 0.9  # of the beats by which two leads are compared

# For telling whether two leads show the same heart
_COINCIDENCE_WINDOW = 0.07  # seconds
_COMPARISON_WINDOW = 1.0  # seconds: a beat counts only if the other lead has one this near
_MIN_COMPARED_BEATS = 8


def at_steps(values: NDArray[Float], times: Float64Array) -> NDArray[Float]:
    """Look up the step that holds each time: (…, steps) → (…, times)."""
    return values.take((times / STEP_SECONDS).astype(int), axis=-1, mode="clip")


def lead_quality(scan: Scan) -> Float32Array:
    """The quality (steps,): 0 in a gap, and 1 where the lead is clean and its peaks are clear."""
    penalty = _quality_penalty(scan)  # reused in place, since a week has 4.5 million steps
    ndimage.uniform_filter1d(penalty, _QUALITY_STEPS, output=penalty)
    quality = np.divide(_HALF_QUALITY_PENALTY, _HALF_QUALITY_PENALTY + penalty.clip(0), out=penalty)
    quality[np.isnan(scan.fast_activity)] = 0
    return quality


def _quality_penalty(scan: Scan) -> Float32Array:
    """The sum (steps,) of the penalties for ambiguous peaks, noise and silence."""
    activity = np.fmax(scan.fast_activity, 0)
    n_steps, peak_steps = len(activity), (scan.candidates / STEP_SECONDS).astype(int)
    ambiguity = np.minimum(scan.confidence, 1 - scan.confidence)
    penalty = np.bincount(peak_steps, ambiguity, n_steps)[:n_steps].astype(np.float32)
    penalty *= _AMBIGUITY_PENALTY * (1 - activity)  # fast activity has no clear peaks
    penalty += np.fmax(scan.noise, 0)

    # A lead is silent where it has neither fast activity nor a beat nearby.
    activity[peak_steps[scan.confidence > 0.5]] = 1
    ndimage.maximum_filter1d(activity, _SILENCE_STEPS, output=activity)
    penalty += _SILENCE_PENALTY * (1 - activity)
    return penalty


def normalise_weights(weights: Float32Array) -> Float32Array:
    """Scale weights (leads, …) to a sum of 1 over the leads. Where all are 0, they stay 0."""
    return weights / (weights.sum(axis=0) + np.float32(1e-12))


def rank_leads(quality: Float32Array) -> IndexArray:
    """Sort the leads' indices by falling quality. Of two about as good, the earlier comes first."""
    return np.argsort(-quality / (1 + _RANK_PENALTY * np.arange(len(quality))))


def fuse_beats(
    scans: Sequence[Scan], quality: Float32Array
) -> tuple[Float64Array, Float64Array, Float64Array]:
    """Return each candidate beat's time and confidence, and its R peaks (leads, candidates).

    Times are those of the first lead. Where another lead gives the time, its median delay is
    subtracted, so that the RR intervals stay correct.
    """
    times = scans[0].candidates
    delays, aligned = [0.0], [times]
    for scan in scans[1:]:
        delay = _median_delay(scans[0], scan)
        lead_times = scan.candidates - delay
        matched, _ = _match_peaks(lead_times, times)
        times = np.union1d(times, np.delete(lead_times, matched))
        delays.append(delay)
        aligned.append(lead_times)

    peaks = np.tile(times, (len(scans), 1))
    confidence = np.zeros(peaks.shape)
    for index, (scan, lead_times) in enumerate(zip(scans, aligned, strict=True)):
        matched, columns = _match_peaks(lead_times, times)
        peaks[index, columns] = lead_times[matched]
        confidence[index, columns] = scan.confidence[matched]

    votes = normalise_weights(at_steps(quality, times)) * confidence
    fused_confidence = votes.sum(axis=0)
    votes[0] *= _FIRST_LEAD_WEIGHT
    onsets = peaks[votes.argmax(axis=0), np.arange(len(times))]
    peaks = np.where(confidence > _MIN_PEAK_CONFIDENCE, peaks, onsets)
    return onsets, fused_confidence, peaks + np.array(delays)[:, None]


def _match_peaks(first: Float64Array, second: Float64Array) -> tuple[IndexArray, IndexArray]:
    """The indices of the peaks in two leads that belong to the same beats."""
    in_first, in_second = mutual_nearest(first, second)
    is_close = np.abs(second[in_second] - first[in_first]) < _MAX_PEAK_DISTANCE
    return in_first[is_close], in_second[is_close]


def _confident_beats(scan: Scan) -> Float64Array:
    return scan.candidates[scan.confidence > _HIGH_CONFIDENCE]


def _median_delay(reference: Scan, other: Scan) -> float:
    """The seconds by which the other lead's R peaks follow the reference's."""
    first, second = _confident_beats(reference), _confident_beats(other)
    in_first, in_second = _match_peaks(first, second)
    return float(np.median(second[in_second] - first[in_first])) if len(in_first) else 0.0


def shows_another_heart(scan: Scan, reference: Scan) -> bool:
    """Whether both leads have beats in the same periods, but not the same beats: two people."""
    reference_beats = _confident_beats(reference)
    beats = _confident_beats(scan) - _median_delay(reference, scan)
    if not (len(beats) and len(reference_beats)):
        return False
    coinciding_shares = []
    for times, others in ((beats, reference_beats), (reference_beats, beats)):
        distances = np.abs(others[nearest_indices(others, times)] - times)
        distances = distances[distances < _COMPARISON_WINDOW]
        if len(distances) < _MIN_COMPARED_BEATS:
            return False
        coinciding_shares.append(np.mean(distances < _COINCIDENCE_WINDOW))
    return bool(max(coinciding_shares) < 0.5)


def rhythm_probabilities(lead_logits: Sequence[RhythmLogits]) -> Float32Array:
    """Fuse the rhythm network's outputs (2, …) for each lead into probabilities (…).

    The logits are averaged with the weights that the network gives. The result is 0 in a gap.
    """
    logits, log_weights = np.stack(lead_logits, axis=1, dtype=np.float32)
    weights = normalise_weights(np.nan_to_num(np.exp(log_weights.clip(-20, 20)), copy=False))
    mean_logit = (weights * np.nan_to_num(logits, copy=False)).sum(axis=0)
    sigmoid = (1 + np.tanh(mean_logit / 2)) / 2
    return sigmoid * weights.any(axis=0)
