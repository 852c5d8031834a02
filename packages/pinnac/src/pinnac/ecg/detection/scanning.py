"""Running the detector and the rhythm network over one lead."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from pinnac.ecg.detection.peaks import (
    apply_refractory_period,
    boost_template_matches,
    find_peaks,
    locate_r_peaks,
    upright_qrs_band,
)
from pinnac.ecg.detection.scaling import normalise_amplitude
from pinnac.ecg.lead import SFREQ, Block, Lead
from pinnac.ecg.networks import Graph
from pinnac.ecg.networks.constants import (
    BEAT_STEP,
    NETWORK_SFREQ,
    RHYTHM_CLASSES,
    STATE_STEP,
    STATES,
)
from pinnac.ecg.threads import thread_map

RhythmLogits = NDArray[np.float16]  # (2, RHYTHM_CLASSES, steps): logits and log weights

_DECIMATION = round(SFREQ / NETWORK_SFREQ)
_SAMPLES_PER_STEP = _DECIMATION * STATE_STEP  # at SFREQ
_MIN_CANDIDATE_LOGIT = -3  # a probability of about 5%
_MIN_CANDIDATE_DISTANCE = 5  # beat outputs of the detector: 0.17 s


@dataclass(frozen=True, eq=False)
class Scan:
    """The networks' outputs for one lead. A step lasts 0.13 s, and its values are NaN in a gap."""

    lead: Lead
    candidates: Float64Array  # the times of possible R peaks in seconds, unlikely ones too
    confidence: Float64Array  # the probability that each is a beat
    states: Float32Array  # (STATES, steps): probabilities, which the properties give by name
    rhythm_logits: RhythmLogits

    @property
    def fast_activity(self) -> Float32Array:
        return self.states[STATES.index("fast")]

    @property
    def noise(self) -> Float32Array:
        return self.states[STATES.index("noise")]

    @property
    def pulse_wave(self) -> Float32Array:
        return self.states[STATES.index("pulse")]


def scan_lead(lead: Lead, detector: Graph, rhythm_network: Graph | None = None) -> Scan:
    """Scan a filtered lead at SFREQ. Its gain, offset and polarity do not affect the result."""
    n_steps = math.ceil(len(lead.signal) / _SAMPLES_PER_STEP)
    states = np.full((len(STATES), n_steps), np.nan, np.float32)
    rhythm_logits = np.full((2, len(RHYTHM_CLASSES), n_steps), np.nan, np.float16)

    def scan_block(block: Block) -> tuple[IndexArray, Float32Array]:
        """Fill in the block's steps, and return its peaks and their confidence."""
        padded, core = block
        wave, sign = upright_qrs_band(lead.signal[padded], lead.sfreq)
        samples = sign * lead.signal[padded][::_DECIMATION]
        inputs = normalise_amplitude(np.pad(samples, (0, -len(samples) % STATE_STEP)))[None]
        (beat_logits,), (state_logits,) = detector(inputs)

        steps, outputs = _block_steps(block)
        states[:, steps] = expit(state_logits.take(outputs, axis=1))
        if rhythm_network:
            rhythm_logits[..., steps] = np.concatenate(rhythm_network(inputs)).take(outputs, axis=2)

        beat_logits = beat_logits[: len(samples) // BEAT_STEP]
        peaks, confidence = _find_candidates(beat_logits, wave, lead.sfreq)
        peaks += padded.start
        is_kept = (core.start <= peaks) & (peaks < core.stop)
        return peaks[is_kept], confidence[is_kept]

    results = thread_map(scan_block, lead.blocks())
    empty = np.zeros(0)  # for a lead without any block
    times: Float64Array = np.concatenate([empty, *(peaks / lead.sfreq for peaks, _ in results)])
    confidence = np.concatenate([empty, *(confidence for _, confidence in results)])
    kept = apply_refractory_period(times, confidence)
    return Scan(lead, times[kept], confidence[kept], states, rhythm_logits)


def _find_candidates(
    beat_logits: Float32Array, wave: Float32Array, sfreq: float
) -> tuple[IndexArray, Float32Array]:
    """The samples of ``wave`` that may be R peaks, and the confidence of each."""
    padded = np.pad(beat_logits, 1, constant_values=-99)  # so that either end can be a maximum
    maxima = find_peaks(padded, _MIN_CANDIDATE_LOGIT, _MIN_CANDIDATE_DISTANCE) - 1
    centres = ((maxima + 0.5) * BEAT_STEP * _DECIMATION).astype(int)
    peaks = locate_r_peaks(wave, centres, sfreq)
    return peaks, boost_template_matches(wave, peaks, expit(beat_logits[maxima]))


def _block_steps(block: Block) -> tuple[slice, IndexArray]:
    """The steps of the lead that a block fills, and the index of each in the networks' outputs."""
    padded, core = block
    # A step that two blocks share belongs to the later one.
    is_last = core.stop == padded.stop
    start = core.start // _SAMPLES_PER_STEP
    stop = math.ceil(core.stop / _SAMPLES_PER_STEP) if is_last else core.stop // _SAMPLES_PER_STEP
    offsets = np.arange(start, stop) * _SAMPLES_PER_STEP - padded.start
    return slice(start, stop), (offsets // _SAMPLES_PER_STEP).clip(0)
