"""Weighing leads by their quality over time, and making one list of beats from theirs."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from pinnac.ecg.detection.scanning import RhythmLogits, Scan
from pinnac.ecg.networks.constants import STEP

Number = TypeVar("Number", bound=np.floating)

_AROUND = 15  # steps, 2 s, over which quality is judged
_LEAST_DOUBT = 0.03  # so that two clean leads count about equally
_SILENT = 0.3  # the doubt of a lead that shows no beat: its electrode may be off
_SAME_BEAT = 0.18  # seconds between the peaks that two leads give one wide complex
_CERTAIN = 0.9
_COINCIDE, _BOTH_BEATING, _FEWEST_COMPARED = 0.07, 1.0, 8  # seconds; seconds; beats


def at_steps(values: NDArray[Number], times: Float64Array) -> NDArray[Number]:
    """(…, steps) → (…, times)."""
    return values.take((times / STEP).astype(int), axis=-1, mode="clip")


def lead_quality(scan: Scan) -> Float32Array:
    """(steps,) from 0 in a gap to 1 where the lead is clean, and each of its peaks is clear."""
    quality = _doubt(scan)  # then changed in place, since a week has 4.5 million steps
    ndimage.uniform_filter1d(quality, _AROUND, output=quality)
    np.divide(_LEAST_DOUBT, _LEAST_DOUBT + quality.clip(0), out=quality)
    quality[np.isnan(scan.states[0])] = 0
    return quality


def _doubt(scan: Scan) -> Float32Array:
    """(steps,): the sum of noise, ambiguous peaks and silence."""
    activity = np.fmax(scan.states[0], 0)  # so far, only fast activity
    steps, count = (scan.candidates / STEP).astype(int), len(activity)
    ambiguity = np.minimum(scan.certainty, 1 - scan.certainty)
    doubt = 3 * (1 - activity) * np.bincount(steps, ambiguity, count)[:count].astype(np.float32)
    doubt += np.fmax(scan.states[1], 0)
    activity[steps[scan.certainty > 0.5]] = 1
    ndimage.maximum_filter1d(activity, _AROUND + 4, output=activity)
    doubt += _SILENT * (1 - activity)
    return doubt


def normalise_weights(weights: Float32Array) -> Float32Array:
    """(leads, …), with a sum of 1 over the leads, or of 0 where none counts."""
    return weights / (weights.sum(axis=0) + np.float32(1e-12))


def rank_leads(quality: Float32Array) -> IndexArray:
    """The leads' numbers by their quality (leads,). Of two about as good, the one likest to II."""
    return np.argsort(-quality / (1 + 0.05 * np.arange(len(quality))))


def fuse_beats(
    scans: Sequence[Scan], quality: Float32Array
) -> tuple[Float64Array, Float64Array, Float64Array]:
    """Each candidate's time and certainty, and the times (leads, candidates) of its R peaks.

    Times are those of the first lead. Where another lead must stand in, the usual delay between
    the two is taken out, so that the intervals stay true.
    """
    times, delays, members = scans[0].candidates, [0.0], [scans[0].candidates]
    for scan in scans[1:]:
        delays.append(_delay(scans[0], scan))
        members.append(scan.candidates - delays[-1])
        times = np.union1d(times, np.delete(members[-1], _pairs(members[-1], times)[0]))
    peaks, certainty = np.tile(times, (len(scans), 1)), np.zeros((len(scans), len(times)))
    for number, (scan, member) in enumerate(zip(scans, members, strict=True)):
        found, places = _pairs(member, times)
        peaks[number, places], certainty[number, places] = member[found], scan.certainty[found]

    weights = normalise_weights(at_steps(quality, times))
    votes = weights * certainty
    votes[0] *= 4  # the first lead sets the time unless it is far worse
    onsets = peaks[votes.argmax(axis=0), np.arange(len(times))]
    peaks = np.where(certainty > 0.2, peaks, onsets) + np.array(delays)[:, None]
    return onsets, (weights * certainty).sum(axis=0), peaks


def _pairs(first: Float64Array, second: Float64Array) -> tuple[IndexArray, IndexArray]:
    """The places, in two rising series, of the times that are each other's nearest, and near."""
    if not (len(first) and len(second)):
        return np.arange(0), np.arange(0)
    there, back = _nearest(first, second), _nearest(second, first)
    is_pair = (back[there] == np.arange(len(first))) & (np.abs(second[there] - first) < _SAME_BEAT)
    return np.flatnonzero(is_pair), there[is_pair]


def _nearest(times: Float64Array, among: Float64Array) -> IndexArray:
    return np.searchsorted((among[1:] + among[:-1]) / 2, times)


def _delay(reference: Scan, other: Scan) -> float:
    """The median time by which the other lead's R peaks come later."""
    first, second = (scan.candidates[scan.certainty > _CERTAIN] for scan in (reference, other))
    rows, matches = _pairs(first, second)
    return float(np.median(second[matches] - first[rows])) if len(rows) else 0.0


def shows_another_heart(scan: Scan, reference: Scan) -> bool:
    """Whether both leads show beats at the same time, but not the same ones: two people's ECGs."""
    theirs = reference.candidates[reference.certainty > _CERTAIN]
    ours = scan.candidates[scan.certainty > _CERTAIN] - _delay(reference, scan)
    if not (len(ours) and len(theirs)):
        return False
    shares_that_coincide = []
    for times, others in ((ours, theirs), (theirs, ours)):
        distances = np.abs(others[_nearest(times, others)] - times)
        distances = distances[distances < _BOTH_BEATING]
        if len(distances) < _FEWEST_COMPARED:
            return False
        shares_that_coincide.append(np.mean(distances < _COINCIDE))
    return bool(max(shares_that_coincide) < 0.5)


def rhythm_probabilities(leads: Sequence[RhythmLogits]) -> Float32Array:
    """(2, …) of each lead → (…): the logits, weighted as the network asks. 0 in a gap."""
    logits, log_weights = np.stack(leads, 1, dtype=np.float32)
    weights = normalise_weights(np.nan_to_num(np.exp(log_weights.clip(-20, 20)), copy=False))
    mean = (weights * np.nan_to_num(logits, copy=False)).sum(axis=0)
    return (1 + np.tanh(mean / 2)) / 2 * weights.any(axis=0)
