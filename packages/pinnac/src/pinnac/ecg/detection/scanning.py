"""What the detector and the rhythm network make of one lead by itself."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from physioprior.signals.arrays import Doubles, Floats
from pinnac.ecg.detection.peaks import Peaks, by_likeness, distinct, r_peaks, summits, upright
from pinnac.ecg.detection.scaling import scaled
from pinnac.ecg.lead import SFREQ, Lead
from pinnac.ecg.networks import Graph
from pinnac.ecg.networks.constants import BEAT_STEP, RATE, RHYTHM_CLASSES, STATE_STEP, STATES
from pinnac.ecg.threads import side_by_side

RhythmLogits = NDArray[np.float16]  # (2, RHYTHM_CLASSES, steps): logits and log weights

_DECIMATION = round(SFREQ / RATE)
_LOWEST_LOGIT, _APART = -3, 5  # of a candidate beat; and the detector's steps between two


@dataclass(frozen=True, eq=False)
class Scan:
    """Steps are STEP seconds long, and their values are NaN in a gap."""

    lead: Lead
    candidates: Doubles  # the times of R peaks in seconds, the unlikely ones too
    certainty: Doubles  # that each is a beat
    states: Floats  # (STATES, steps): probabilities
    rhythm: RhythmLogits


def scan(lead: Lead, detector: Graph, rhythm_network: Graph | None = None) -> Scan:
    """``lead`` is conditioned at SFREQ. Its gain, offset and polarity change nothing."""
    step = _DECIMATION * STATE_STEP
    steps = -(-len(lead.signal) // step)
    states = np.full((len(STATES), steps), np.nan, np.float32)
    rhythm = np.full((2, len(RHYTHM_CLASSES), steps), np.nan, np.float16)

    def in_block(block: tuple[slice, slice]) -> tuple[Peaks, Floats]:
        read, counted = block
        wave, sign = upright(lead.signal[read], lead.sfreq)
        samples = sign * lead.signal[read][::_DECIMATION]
        inputs = scaled(np.pad(samples, (0, -len(samples) % STATE_STEP)))[None]
        (logits,), (state_logits,) = detector(inputs)
        logits = logits[: len(samples) // BEAT_STEP]
        found = summits(np.pad(logits, 1, constant_values=-99), _LOWEST_LOGIT, _APART) - 1
        peaks = r_peaks(wave, ((found + 0.5) * BEAT_STEP * _DECIMATION).astype(int), lead.sfreq)
        certainty = by_likeness(wave, peaks, expit(logits[found]))
        peaks += read.start
        kept = (counted.start <= peaks) & (peaks < counted.stop)

        # A step that two blocks share is the later one's.
        stop = (counted.stop + (step - 1) * (counted.stop == read.stop)) // step
        places = np.arange(counted.start // step, stop)
        sources = ((places * step - read.start) // step).clip(0)
        states[:, places[0] : stop] = expit(state_logits.take(sources, axis=1))
        if rhythm_network:
            rhythm[..., places[0] : stop] = np.concatenate(rhythm_network(inputs)).take(sources, 2)
        return peaks[kept], certainty[kept]

    blocks = side_by_side(in_block, lead.blocks())
    times: Doubles = np.concatenate([np.zeros(0), *(peaks / lead.sfreq for peaks, _ in blocks)])
    certainty = np.concatenate([np.zeros(0), *(certainty for _, certainty in blocks)])
    kept = distinct(times, certainty)
    return Scan(lead, times[kept], certainty[kept], states, rhythm)
