"""Locating R peaks, and deciding between candidate peaks."""

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import SFREQ
from pinnac.features.percentiles import median

MIN_BEATS = 4  # that are needed to tell the dominant beat
R_PEAK_SEARCH = 0.075  # seconds either side of a detected or annotated beat

_REFRACTORY_PERIOD = 0.15  # seconds

# A beat's peak is its upward or its downward deflection.
_DOWNWARD_RATIO = 1.6  # the downward one wins only if it is this many times larger
_TIE_MARGIN = 0.08  # if they differ by less, as a share of their sum, the neighbours decide
_TIE_NEIGHBOURS = 31  # beats

# Matching candidates with the median beat
_TEMPLATE_OFFSETS = np.arange(-round(0.15 * SFREQ), round(0.3 * SFREQ), 3)  # samples from the peak
_MAX_TEMPLATE_DISTANCE = 0.2  # as a share of the template's norm
_MATCH_CONFIDENCE = 0.8  # that a matching candidate gets at least
_ABOVE_P_WAVES = 0.12  # a confidence: P waves without a QRS get about a tenth of it


def find_peaks(values: Float32Array, height: float, distance: float) -> IndexArray:
    """``scipy.signal.find_peaks``, without its slow import."""
    changes = np.flatnonzero(values[1:] != values[:-1])
    is_rising = values[changes + 1] > values[changes]
    turns = np.flatnonzero(is_rising[:-1] & ~is_rising[1:])
    peaks = (changes[turns] + 1 + changes[turns + 1]) // 2  # the middle of a plateau
    peaks = peaks[values[peaks] >= height]

    # From the highest down, each peak removes its neighbours within ``distance``.
    starts = np.searchsorted(peaks, peaks - distance, "right")
    stops = np.searchsorted(peaks, peaks + distance)
    is_kept = np.ones(len(peaks), bool)
    crowded = np.flatnonzero(stops - starts > 1)
    for peak in crowded[np.argsort(values[peaks[crowded]])[::-1]]:
        if is_kept[peak]:
            is_kept[starts[peak] : peak] = is_kept[peak + 1 : stops[peak]] = False
    return peaks[is_kept]


def qrs_band(samples: Float32Array, sfreq: float) -> Float32Array:
    """Band-pass filter to 2–30 Hz."""
    return butterworth(2, sfreq, 2, min(30, 0.45 * sfreq)).filtfilt(samples)


def upright_qrs_band(samples: Float32Array, sfreq: float) -> tuple[Float32Array, int]:
    """Return the QRS band with the dominant beat pointing up, and the sign that was applied."""
    wave, size = qrs_band(samples, sfreq), int(sfreq)
    windows = wave[: len(wave) // size * size].reshape(-1, size)  # of one second
    sign = 1 if np.median(windows.max(axis=1) + windows.min(axis=1)) >= 0 else -1
    return sign * wave, sign


def locate_r_peaks(wave: Float32Array, beats: IndexArray, sfreq: float) -> IndexArray:
    """Move each beat's sample index to the main deflection near it, in the upright ``wave``."""
    radius = round(R_PEAK_SEARCH * sfreq)
    indices = (beats[:, None] + np.arange(-radius, radius + 1)).clip(0, len(wave) - 1)
    windows = wave[indices]
    up, down = windows.max(axis=1), -windows.min(axis=1) / _DOWNWARD_RATIO
    margin = (down - up) / (np.abs(down) + np.abs(up) + 1e-20)
    # Where R and S are about as large, alternating between them would make equal beats differ.
    is_tie = np.abs(margin) < _TIE_MARGIN
    if is_tie.any():
        mean_margin = ndimage.uniform_filter1d(
            margin.clip(-_TIE_MARGIN, _TIE_MARGIN), _TIE_NEIGHBOURS
        )
        margin[is_tie] = mean_margin[is_tie]
    columns = np.where(margin > 0, windows.argmin(axis=1), windows.argmax(axis=1))
    return indices[np.arange(len(indices)), columns]


def boost_template_matches(
    wave: Float32Array, peaks: IndexArray, confidence: Float32Array
) -> Float32Array:
    """Raise the confidence of the peaks that closely match the median beat, however odd that is."""
    is_likely = confidence > 0.5
    if is_likely.sum() < MIN_BEATS:
        # All beats may have an odd shape. They must then be half of the peaks, and reach 30 bpm.
        is_likely = confidence > _ABOVE_P_WAVES
        if is_likely.sum() < max(MIN_BEATS, len(peaks) / 2, len(wave) / SFREQ / 2):
            return confidence
    indices = peaks[:, None] + _TEMPLATE_OFFSETS
    windows = wave.take(indices, mode="clip")
    is_inside = (indices >= 0) & (indices < len(wave))
    template = median(windows[is_likely])
    distances = np.linalg.norm((windows - template) * is_inside, axis=1)
    is_match = distances < _MAX_TEMPLATE_DISTANCE * np.linalg.norm(template)
    return np.maximum(confidence, np.float32(_MATCH_CONFIDENCE) * is_match)


def apply_refractory_period(onsets: Float64Array, confidence: Float64Array) -> IndexArray:
    """The indices of the peaks to keep, in time order. Of two too close, the more confident."""
    order = np.argsort(onsets, kind="stable")
    too_close = np.flatnonzero(np.diff(onsets[order]) < _REFRACTORY_PERIOD)
    is_second_weaker = confidence[order[too_close]] >= confidence[order[too_close + 1]]
    return np.delete(order, too_close + is_second_weaker)
