"""What the detector and the rhythm network make of one lead by itself."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.detection.peaks import (
    Peaks,
    apply_refractory_period,
    boost_template_matches,
    find_peaks,
    r_peaks,
    upright_qrs_band,
)
from pinnac.ecg.detection.scaling import normalise_amplitude
from pinnac.ecg.lead import SFREQ, Lead
from pinnac.ecg.networks import Graph
from pinnac.ecg.networks.constants import BEAT_STEP, RATE, RHYTHM_CLASSES, STATE_STEP, STATES
from pinnac.ecg.threads import thread_map

RhythmLogits = NDArray[np.float16]  # (2, RHYTHM_CLASSES, steps): logits and log weights

_DECIMATION = round(SFREQ / RATE)
_LOWEST_LOGIT, _APART = -3, 5  # of a candidate beat; and the detector's steps between two


@dataclass(frozen=True, eq=False)
class Scan:
    """Steps are STEP seconds long, and their values are NaN in a gap."""

    lead: Lead
    candidates: Float64Array  # the times of R peaks in seconds, the unlikely ones too
    certainty: Float64Array  # that each is a beat
    states: Float32Array  # (STATES, steps): probabilities
    rhythm: RhythmLogits


def scan(lead: Lead, detector: Graph, rhythm_network: Graph | None = None) -> Scan:
    """``lead`` is conditioned at SFREQ. Its gain, offset and polarity change nothing."""
    step = _DECIMATION * STATE_STEP
    steps = -(-len(lead.signal) // step)
    states = np.full((len(STATES), steps), np.nan, np.float32)
    rhythm = np.full((2, len(RHYTHM_CLASSES), steps), np.nan, np.float16)

    def in_block(block: tuple[slice, slice]) -> tuple[Peaks, Float32Array]:
        read, counted = block
        wave, sign = upright_qrs_band(lead.signal[read], lead.sfreq)
        samples = sign * lead.signal[read][::_DECIMATION]
        inputs = normalise_amplitude(np.pad(samples, (0, -len(samples) % STATE_STEP)))[None]
        (logits,), (state_logits,) = detector(inputs)
        logits = logits[: len(samples) // BEAT_STEP]
        found = find_peaks(np.pad(logits, 1, constant_values=-99), _LOWEST_LOGIT, _APART) - 1
        peaks = r_peaks(wave, ((found + 0.5) * BEAT_STEP * _DECIMATION).astype(int), lead.sfreq)
        certainty = boost_template_matches(wave, peaks, expit(logits[found]))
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

    blocks = thread_map(in_block, lead.blocks())
    times: Float64Array = np.concatenate(
        [np.zeros(0), *(peaks / lead.sfreq for peaks, _ in blocks)]
    )
    certainty = np.concatenate([np.zeros(0), *(certainty for _, certainty in blocks)])
    kept = apply_refractory_period(times, certainty)
    return Scan(lead, times[kept], certainty[kept], states, rhythm)
