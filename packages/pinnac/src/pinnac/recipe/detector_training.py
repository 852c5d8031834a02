"""Training the detector on strips that are cut, spliced, filtered and spoilt anew for each step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor, nn

from physioprior.models.devices import seeded
from physioprior.models.training.loop import Objective, Schedule, train
from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.processing.noise import Noise
from pinnac.ecg.detection.scaling import amplitude_envelope, normalise_amplitude
from pinnac.ecg.lead import SFREQ
from pinnac.ecg.networks.constants import BEAT_STEP, RATE, STATE_STEP
from pinnac.ecg.networks.modules import Detector
from pinnac.recipe import artefacts
from pinnac.recipe import synthetic_waves as drawn
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.record import Record
from pinnac.recipe.synthesis import RhythmSynthesiser
from pinnac.recipe.synthetic_waves import log_uniform
from pinnac.tuned.muon import with_muon

_SAMPLES, _BATCH, _STEPS = 1280, 32, 100  # of a strip; strips in a step; steps in an epoch
_TIMES = np.arange(_SAMPLES) / RATE
_BEATLESS, _FAST, _NOISE, _PULSE = range(4)
_SLACK = 2  # steps by which a beat may be found early or late


@dataclass
class _Strip:
    signal: Float64Array  # (samples,), with waves about 1 high
    beats: Float64Array  # seconds
    truth: (
        Float32Array  # (4, samples): 0 where all beats are known, then the states; NaN is unknown
    )

    @classmethod
    def of(
        cls, signal: Float64Array, truth: Sequence[float], beats: Float64Array | None = None
    ) -> "_Strip":
        known = np.repeat(np.array(truth, np.float32)[:, None], _SAMPLES, axis=1)
        return cls(signal, np.zeros(0) if beats is None else beats, known)

    def splice(self, other: "_Strip", start: float, stop: float) -> None:
        share = np.interp(_TIMES, [start - 0.05, start, stop, stop + 0.05], [0, 1, 1, 0])
        self.signal += share * (other.signal - self.signal)
        self.truth = np.where(share > 0.5, other.truth, self.truth)
        is_replaced, new = ((start < b) & (b < stop) for b in (self.beats, other.beats))
        self.beats = np.sort(np.r_[self.beats[~is_replaced], other.beats[new]])

    def after_a_beat(self, time: float) -> float:
        """A moment near ``time`` that cuts no QRS."""
        if len(self.beats) < 2 or not self.beats[0] < time < self.beats[-1]:
            return time
        later = np.searchsorted(self.beats, time)
        return float(0.35 * self.beats[later - 1] + 0.65 * self.beats[later])


class _Strips:
    def __init__(self, corpus: Corpus, noise: Noise, rng: Generator) -> None:
        self.corpus, self.noise, self.rng = corpus, noise, rng
        self._annotated = [*corpus.annotated, *corpus.paced]
        self._fast = [r for r in (*corpus.ventricular, *corpus.annotated) if len(r.fast)]
        self._synthesiser = RhythmSynthesiser(corpus, rng)

    def draw(self) -> tuple[Float32Array, Float32Array, Float32Array]:
        """The detector's input; 1 at each beat, 0 or NaN; and the states."""
        rng = self.rng
        shares = {
            self._ecg: 0.6,
            self._standstill: 0.08,
            self._atria_alone: 0.01,
            self._with_fast: 0.09,
            self._with_noise: 0.07,
            self._without_beat_labels: 0.12,
            self._pulse: 0.03,
        }
        kind = list(shares)[rng.choice(len(shares), p=list(shares.values()))]
        strip = kind()
        usual = float(np.median(amplitude_envelope(strip.signal.astype(np.float32)))) + 1e-3
        if kind in (self._ecg, self._standstill):  # a pause does not lower the beats around it
            usual = max(usual, 1)
        if rng.random() < 0.12:
            later = strip.after_a_beat(rng.uniform(0, _TIMES[-1])) < _TIMES
            gain = log_uniform(rng, 0.05, 1) ** (later if rng.random() < 0.5 else ~later)
            strip.signal *= ndimage.uniform_filter1d(gain, int(log_uniform(rng, 1, 200)))
        signal = artefacts.simulate_device(rng, strip.signal)
        is_steady = (len(strip.beats) > 0 or kind == self._standstill) and rng.random() < 0.6
        inputs = normalise_amplitude(
            signal.astype(np.float32), usual * rng.lognormal(0, 0.2) if is_steady else None
        )
        beats = strip.truth[_BEATLESS, ::BEAT_STEP].copy()
        steps = np.floor(strip.beats * RATE / BEAT_STEP).astype(int)
        beats[steps[(steps >= 0) & (steps < len(beats))]] += 1
        beats[: _SLACK + 1] = beats[-_SLACK - 1 :] = np.nan
        return inputs, beats, strip.truth[1:, STATE_STEP // 2 :: STATE_STEP]

    def _cut(self, record: Record, middle: float | None) -> _Strip:
        """Around ``middle``, faster or slower than it was, from one lead or a mixture of two."""
        rng, seconds = self.rng, record.seconds
        pace = float(np.clip(rng.lognormal(0, 0.14), 0.7, min(1.4, (seconds - 0.1) / _TIMES[-1])))
        last = seconds - pace * _TIMES[-1] - 0.05
        start = rng.uniform(0, last) if middle is None else middle - rng.uniform(1, 9)
        start = float(np.clip(start, 0, max(last, 0)))
        places = ((start + pace * _TIMES) * SFREQ).round().astype(int)
        leads = record.leads[:, places.clip(0, record.leads.shape[1] - 1)]
        chosen = int(rng.random() < 0.4) if len(leads) == 2 else rng.integers(len(leads))
        weights = np.eye(len(leads))[chosen]
        if rng.random() < 0.25:
            weights = rng.standard_normal(len(leads))
        signal = weights @ np.nan_to_num(leads)
        signal /= np.median(amplitude_envelope(signal)) + 1e-3
        strip = _Strip.of(signal, (0, 0, 0, 0), (record.onsets - start) / pace)
        strip.beats = strip.beats[(strip.beats > -1) & (strip.beats < _TIMES[-1] + 1)]
        for first, final in (record.fast - start) / pace:
            strip.truth[_FAST, (first <= _TIMES) & (final >= _TIMES)] = 1
        for first, final in (record.doubtful - start) / pace:
            strip.truth[:, (first <= _TIMES) & (final >= _TIMES)] = np.nan
        strip.truth[_BEATLESS, strip.truth[_FAST] == 1] = np.nan
        strip.truth[:, np.isnan(leads[weights != 0]).any(axis=0)] = np.nan
        if not len(record.onsets):
            strip.truth[_BEATLESS] = np.nan
            strip.truth[_NOISE, strip.truth[_FAST] != 1] = np.nan
        return strip

    def _one_of(self, records: Sequence[Record]) -> Record:
        return records[int(self.rng.integers(len(records)))]

    def _ecg(self) -> _Strip:
        rng, record = self.rng, self._one_of(self._annotated)
        if (source := rng.random()) < 0.18:
            signal, beats = drawn.synthetic_ecg(rng, _SAMPLES, self._template(record))
            strip = _Strip.of(signal, (0, 0, 0, 0), beats)
        elif source < 0.36:
            strip = self._cut(self._synthesiser.draw(), None)
        elif source < 0.5:
            strip = self._cut(self._one_of(self.corpus.twelve_lead), None)
        else:
            hard = [record.onsets[record.labels != "N"], record.artefacts, ()][rng.integers(3)]
            strip = self._cut(record, rng.choice(hard) if len(hard) else None)
            if rng.random() < 0.05:
                strip.signal += drawn.p_waves(rng, _SAMPLES)
            if rng.random() < 0.06:
                strip.signal += drawn.t_waves(rng, strip.beats, _SAMPLES)
        if rng.random() < 0.08:  # a pause, through which the atria may go on
            quiet = log_uniform(rng, 0.002, 0.06) * drawn.non_ecg_noise(rng, _SAMPLES)
            quiet += drawn.p_waves(rng, _SAMPLES) * rng.choice([0, 0.7])
            start = rng.uniform(-3, 8)
            ends = map(strip.after_a_beat, (start, start + rng.uniform(2, 8)))
            strip.splice(_Strip.of(quiet, (0, 0, 0, 0)), *ends)
        elif rng.random() < 0.04:
            strip.signal += 0.7 * artefacts.tremor(rng, 1, _SAMPLES)[0]
        self._spoil(strip, 0.35)
        return strip

    def _standstill(self) -> _Strip:
        """A real record whose QRS and T waves are cut out for a while, so that its P waves stay."""
        rng = self.rng
        record = self._one_of(self._annotated if rng.random() < 0.6 else self.corpus.twelve_lead)
        strip, start = self._cut(record, None), rng.uniform(-8, 6)
        end = start + rng.uniform(3, 25)
        lost = (start < strip.beats) & (strip.beats < end)
        intervals = np.diff(strip.beats, append=np.inf)[lost]
        before, after = rng.uniform(0.06, 0.1), rng.uniform(0.36, 0.52)
        is_kept = np.ones(_SAMPLES, bool)
        for beat, interval in zip(strip.beats[lost], intervals, strict=True):
            last = beat + min(after, max(interval - 0.24, 0.7 * interval))
            is_kept &= (beat - before > _TIMES) | (last < _TIMES)
        if not is_kept.any():
            return strip
        lines = np.interp(_TIMES, _TIMES[is_kept], strip.signal[is_kept])
        is_lost = (start - 0.3 < _TIMES) & (end + 0.3 > _TIMES)
        height = np.ptp(lines[is_lost]) if is_lost.any() else 0
        if height > 0.6:  # a wide complex, or noise, was left over
            return self._standstill()
        strip.signal, strip.beats = lines, strip.beats[~lost]
        strip.signal += height * log_uniform(rng, 0.005, 0.1) * self._noise()
        return strip

    def _atria_alone(self) -> _Strip:
        signal = drawn.p_waves(self.rng, _SAMPLES)
        signal += np.ptp(signal) * log_uniform(self.rng, 0.02, 0.3) * self._noise()
        return _Strip.of(signal, (0, 0, 0, 0))

    def _template(self, record: Record) -> Float64Array:
        onsets = self.rng.choice(record.onsets[record.labels != "V"][2:-2], 9)
        places = ((onsets[:, None] + drawn.TEMPLATE_TIMES) * SFREQ).round().astype(int)
        beat = np.median(np.nan_to_num(record.leads[self.rng.integers(2)][places]), axis=0)
        beat = beat - beat[24:28].mean()
        return beat / (np.abs(beat).max() + 1e-3)

    def _noise(self) -> Float64Array:
        return artefacts.random_noise(self.rng, self.noise, _SAMPLES)

    def _spoil(self, strip: _Strip, loudest: float) -> None:
        rng = self.rng
        strip.signal += log_uniform(rng, 0.001, 0.04) * rng.standard_normal(_SAMPLES)
        if rng.random() < 0.4:
            strip.signal += log_uniform(rng, 0.05, loudest * 1.5) * self._noise()
        if rng.random() < 0.2 and len(strip.beats):
            burst = artefacts.noise_burst(rng, _SAMPLES)
            strip.signal += burst * self._noise()
            strip.truth[_NOISE, burst > 1.2] = np.nan
            strip.truth[_NOISE, burst > 3.5] = 1
            strip.truth[_BEATLESS, burst > 3.5] = np.nan
        if rng.random() < 0.05:
            strip.signal += artefacts.electrode_pop(rng, _SAMPLES)

    def _beside_an_ecg(self, other: _Strip, size: float) -> _Strip:
        if self.rng.random() < 0.5:
            return other
        strip, start = self._ecg(), self.rng.uniform(-4, 8)
        other.signal *= size
        strip.splice(other, *map(strip.after_a_beat, (start, start + self.rng.uniform(4, 12))))
        return strip

    def _with_fast(self) -> _Strip:
        rng = self.rng
        if self._fast and rng.random() < 0.8:
            record = self._one_of(self._fast)
            lengths = np.diff(record.fast)[:, 0]
            strip = self._cut(
                record, rng.uniform(*rng.choice(record.fast, p=lengths / sum(lengths)))
            )
        else:
            strip = _Strip.of(0.7 * drawn.oscillation(rng, _SAMPLES, 3, 7.5), (np.nan, 1, 0, 0))
        self._spoil(strip, 0.2)
        return self._beside_an_ecg(strip, log_uniform(rng, 0.25, 1.5))

    def _with_noise(self) -> _Strip:
        return self._beside_an_ecg(
            _Strip.of(self._noise(), (0, 0, 1, 0)), log_uniform(self.rng, 0.3, 4)
        )

    def _without_beat_labels(self) -> _Strip:
        """Their artefacts are real, and it is known where they have no fast activity."""
        rng, corpus = self.rng, self.corpus
        if (source := rng.random()) < 0.3:
            return self._cut(self._one_of(corpus.ventricular), None)
        if source < 0.6:
            record = self._one_of(corpus.alarms)
            return self._cut(record, record.seconds - rng.uniform(0, 15))
        return self._cut(self._one_of(corpus.strips), 0 if rng.random() < 0.4 else None)

    def _pulse(self) -> _Strip:
        """Its beats are left open, so that an ECG that resembles one loses none."""
        strip = _Strip.of(drawn.pulse_wave(self.rng, _SAMPLES), (np.nan, 0, np.nan, 1))
        strip.signal += log_uniform(self.rng, 0.001, 0.1) * self._noise()
        return strip


class _Detecting(Objective):
    def __init__(self, strips: _Strips) -> None:
        super().__init__(torch.empty(0), torch.empty(_BATCH * _STEPS))
        self._strips = strips

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, Detector)
        inner = (network.stem[1], network.fine, network.down, network.coarse, network.joint)
        return with_muon(network, nn.ModuleList(inner), schedule, decay=0.03)

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        parts = zip(*(self._strips.draw() for _ in rows), strict=True)
        inputs, beats, self._states = (torch.from_numpy(np.array(part)) for part in parts)
        return inputs, beats

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        """A beat needs one high step near its mark, best right on it. All other steps are low."""
        beats, states = network(inputs)
        offsets, marks = torch.arange(-_SLACK, _SLACK + 1), targets >= 1
        near = F.pad(beats, (_SLACK, _SLACK)).unfold(1, len(offsets), 1)[marks]
        missed = F.softplus(-(near - 0.4 * offsets**2).amax(dim=1)).sum()
        is_near = F.max_pool1d(marks.float(), len(offsets), 1, _SLACK) > 0
        false = F.softplus(beats[~is_near & (targets == 0)]).sum()
        known = self._states.isfinite()
        wrong = F.binary_cross_entropy_with_logits(states[known], self._states[known])
        return (missed + 0.5 * false) / (12 * len(inputs)) + 1.5 * wrong


def train_detector(corpus: Corpus, epochs: int, seed: int) -> Detector:
    strips = _Strips(corpus, corpus.noise.at(RATE), np.random.default_rng(seed))
    with seeded(seed, torch.device("cpu")):
        network = Detector()
        train(network, _Detecting(strips), Schedule(epochs, _BATCH, 0.003, 0, True), verbose=True)
    return network
