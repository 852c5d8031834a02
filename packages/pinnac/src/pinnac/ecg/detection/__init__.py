"""Finding a lead's beats, its fast activity, and the time in which it cannot be read."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import Doubles, Floats, Marks
from pinnac.ecg.detection.peaks import REACH, Peaks, by_likeness, once, r_peaks, summits, upright
from pinnac.ecg.detection.scaling import scaled
from pinnac.ecg.lead import SFREQ, Lead, runs
from pinnac.ecg.networks.detector import BEAT_STEP, RATE, STATE_STEP, STATES, Detecting
from pinnac.ecg.networks.layers import sigmoid
from pinnac.ecg.spans import bridged, interrupted, within
from pinnac.ecg.threads import side_by_side

PAUSE, STEP = 2.5, STATE_STEP / RATE  # seconds

_EVERY = round(SFREQ / RATE)
_QUIET, _SMALLER = 0.3, 0.8  # of a beat's height
_CLEAN = 0.03  # the probability of noise
_FAST_SECONDS, _NOISE_SECONDS = 3.0, 2.0  # the least that counts
_ISLAND = 4  # beats: fewer amid noise are there by chance
_FAST_BREAK = 3.0  # seconds that do not end fast activity


@dataclass(frozen=True, eq=False)
class Detection:
    """Times are in seconds, and spans (spans, 2) their starts and ends."""

    onsets: Doubles  # of the R peaks
    certainty: Doubles  # that each is a beat
    fast: Doubles  # spans of large, fast activity without distinct beats
    unusable: Doubles  # spans
    pauses: Doubles  # spans
    noise: Floats  # its probability in each STEP, or NaN in a gap
    pulse: float = 0  # the median probability that it is a pulse wave

    def __getitem__(self, beats: slice) -> Self:
        return replace(self, onsets=self.onsets[beats], certainty=self.certainty[beats])

    def joined(self) -> Marks:
        """For each interval, whether neither unusable time nor fast activity interrupts it."""
        return ~interrupted(self.onsets, np.r_[self.unusable, self.fast])


def detect(lead: Lead, detector: Detecting) -> Detection:
    """``lead`` is conditioned at SFREQ. Its gain, offset and polarity change nothing."""
    onsets, certainty, states = _read(lead, detector)
    fast, noise = _fast_and_noisy(states, lead.seconds)
    kept = ~within(fast, onsets) & ~within(noise, onsets)
    kept[kept] = ~_are_stranded(onsets[kept], noise, lead.seconds)
    onsets, gaps = onsets[kept], _gaps(lead)

    pauses = _pauses(lead, onsets, np.r_[gaps, fast], states[0] + states[1])
    noise = noise[~within(pauses, noise.mean(axis=1))]
    # Any other long time without a beat was not read, whatever the detector made of it.
    events = np.sort(np.r_[0, onsets, fast.ravel(), gaps.ravel(), lead.seconds])
    empty = np.c_[events[:-1], events[1:]][np.diff(events) >= PAUSE]
    empty = empty[~within(pauses, empty.mean(axis=1)) & ~within(fast, empty.mean(axis=1))]
    empty += np.isin(empty, onsets) * [REACH, -REACH]
    unusable = bridged(np.r_[noise, gaps, empty], 0).clip(0, lead.seconds)
    pulse = float(np.nanmedian(states[2])) if np.isfinite(states[2]).any() else 0
    return Detection(onsets, certainty[kept], fast, unusable, pauses, states[1].copy(), pulse)


def _fast_and_noisy(states: Floats, seconds: float) -> tuple[Doubles, Doubles]:
    """Their spans."""
    each = (ndimage.uniform_filter1d(np.nan_to_num(own), 7) for own in states)
    fast_odds, is_noise, is_pulse = next(each), next(each) > 0.5, next(each) > 0.5
    # Once it is certain, fast activity goes on while it is possible, and sooner than noise is.
    possible = _spans((fast_odds > 0.25) | is_noise & (fast_odds > 0.03), 0)
    certain = _spans(fast_odds > 0.5, _FAST_SECONDS)
    fast = possible[np.unique(np.searchsorted(possible[:, 0], certain[:, 0], "right") - 1)]
    fast = bridged(fast, _FAST_BREAK).clip(0, seconds)
    steps = np.flatnonzero(is_noisy := is_noise | is_pulse)
    is_noisy[steps] = ~within(fast, (steps + 0.5) * STEP)
    return fast, _spans(is_noisy, _NOISE_SECONDS)


def _read(lead: Lead, detector: Detecting) -> tuple[Doubles, Doubles, Floats]:
    """The beats' times and certainty, and the probabilities (states, steps)."""
    step = _EVERY * STATE_STEP
    states = np.full((len(STATES), -(-len(lead.signal) // step)), np.nan, np.float32)

    def in_block(block: tuple[slice, slice]) -> tuple[Peaks, Floats]:
        read, own = block
        wave, sign = upright(lead.signal[read], lead.sfreq)
        samples = sign * lead.signal[read][::_EVERY]
        logits, own_states = detector(scaled(np.pad(samples, (0, -len(samples) % STATE_STEP))))
        logits = logits[: len(samples) // BEAT_STEP]
        steps = summits(np.pad(logits, 1, constant_values=-99), -3, 5) - 1
        peaks = r_peaks(wave, ((steps + 0.5) * BEAT_STEP * _EVERY).astype(int), lead.sfreq)
        sure = by_likeness(wave, peaks, sigmoid(logits[steps]))
        peaks += read.start
        kept = (own.start <= peaks) & (peaks < own.stop) & (sure > 0.5)
        # A step that two blocks share is the later one's.
        places = np.arange(
            own.start // step, (own.stop + (step - 1) * (own.stop == read.stop)) // step
        )
        states[:, places] = own_states[:, ((places * step - read.start) // step).clip(0)]
        return peaks[kept], sure[kept]

    found, certainty = [np.arange(0)], [np.zeros(0)]
    for peaks, sure in side_by_side(in_block, lead.blocks()):
        found.append(peaks)
        certainty.append(sure.astype(float))
    return *once(np.concatenate(found) / lead.sfreq, np.concatenate(certainty)), states


def as_marked(lead: Lead, times: Doubles) -> Detection:
    """Annotated beats, moved to where :func:`detect` would put them."""
    marks: Peaks = np.round(times * lead.sfreq).astype(int).clip(0, len(lead.signal) - 1)
    peaks = marks.copy()
    for read, own in lead.blocks():
        inside = (own.start <= marks) & (marks < own.stop)
        wave = upright(lead.signal[read], lead.sfreq)[0]
        peaks[inside] = r_peaks(wave, marks[inside] - read.start, lead.sfreq) + read.start
    onsets = np.maximum.accumulate(peaks) / lead.sfreq
    gaps, clean = _gaps(lead), np.zeros(int(lead.seconds / STEP) + 1, np.float32)
    pauses = _pauses(lead, onsets, gaps, clean)
    pauses = pauses[pauses[:, 1] < lead.seconds]  # the marks may end before the signal does
    return Detection(onsets, np.ones(len(onsets)), np.zeros((0, 2)), gaps, pauses, clean)


def _are_stranded(onsets: Doubles, noise: Doubles, seconds: float) -> Marks:
    """Which beats are one of a few between two stretches of noise, in a recording full of it."""
    islands = np.searchsorted(noise[:, 0], onsets)
    return (np.bincount(islands)[islands] < _ISLAND) & (np.diff(noise).sum() > seconds / 2)


def _spans(steps: Marks, shortest: float) -> Doubles:
    return runs(steps, shortest / STEP) * np.float64(STEP)


def _gaps(lead: Lead) -> Doubles:
    return lead.gaps / lead.sfreq


def _pauses(lead: Lead, onsets: Doubles, breaks: Doubles, noise: Floats) -> Doubles:
    """The long times after a beat in which the next would have shown.

    By itself a very long one looks like noise, and then it counts if it is quiet beside the beats.
    """

    def height(start: float, stop: float) -> float:
        own = lead.signal[max(round(start * SFREQ), 0) : round(stop * SFREQ) + 1]
        return float(np.ptp(np.nan_to_num(own)))

    def is_clear(start: float, end: float) -> bool:
        last = np.searchsorted(onsets, start)
        beat = min(height(time - 0.1, time + 0.1) for time in onsets[max(last - 2, 0) : last + 2])
        size = height(start + 0.6, end - 0.35) / (beat + 1e-9)
        is_clean = float(noise[round(start / STEP) : round(end / STEP)].mean()) < _CLEAN
        return size < (_SMALLER if is_clean else _QUIET)

    times = np.r_[onsets, lead.seconds]
    long = np.c_[times[:-1], times[1:]][(np.diff(times) >= PAUSE) & ~interrupted(times, breaks)]
    return long[np.array([is_clear(*own) for own in long], bool)]
