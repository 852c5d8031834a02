"""The detector's training strips, which are cut, spliced and augmented anew for each step.

The probabilities and ranges are heuristics.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.detection.scaling import amplitude_envelope, normalise_amplitude
from pinnac.ecg.lead import SFREQ
from pinnac.ecg.networks.constants import BEAT_STEP, NETWORK_SFREQ, STATE_STEP
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.record import Record
from pinnac.recipe.simulation import artefacts, waves
from pinnac.recipe.simulation.draws import log_uniform, uniform_choice, weighted_choice
from pinnac.recipe.simulation.rhythms import RhythmSynthesiser

_STRIP_SAMPLES = 1280
_TIMES = np.arange(_STRIP_SAMPLES) / NETWORK_SFREQ
TOLERANCE_STEPS = 2  # by which a beat may be found early or late
# The rows of a strip's targets. The first is 0 where all beats are known. The others are the
# detector's states: ventricular flutter or fibrillation, noise, and a pulse wave.
_BEAT, _VF, _NOISE, _PULSE = range(4)


@dataclass
class _Strip:
    signal: Float64Array  # (samples,), with waves about 1 high
    beats: Float64Array  # seconds
    targets: Float32Array  # (4, samples); NaN is unknown

    @classmethod
    def from_signal(
        cls,
        signal: Float64Array,
        beats: Float64Array | None = None,
        *,
        beats_known: bool = True,
        vf: float = 0,
        noise: float = 0,
        pulse: float = 0,
    ) -> Self:
        """A strip whose targets are the same throughout."""
        targets = np.array([0 if beats_known else np.nan, vf, noise, pulse], np.float32)
        targets = np.repeat(targets[:, None], _STRIP_SAMPLES, axis=1)
        return cls(signal, np.zeros(0) if beats is None else beats, targets)

    def splice(self, other: Self, start: float, stop: float) -> None:
        """Replace a span by the other strip's, with cross-fades. Its ends move off any QRS."""
        start, stop = self.between_beats(start), self.between_beats(stop)
        fade = np.interp(_TIMES, [start - 0.05, start, stop, stop + 0.05], [0, 1, 1, 0])
        self.signal += fade * (other.signal - self.signal)
        self.targets = np.where(fade > 0.5, other.targets, self.targets)
        is_replaced = (start < self.beats) & (self.beats < stop)
        is_inserted = (start < other.beats) & (other.beats < stop)
        self.beats = np.sort(np.r_[self.beats[~is_replaced], other.beats[is_inserted]])

    def between_beats(self, time: float) -> float:
        """A moment near ``time`` that cuts no QRS."""
        if len(self.beats) < 2 or not self.beats[0] < time < self.beats[-1]:
            return time
        following = np.searchsorted(self.beats, time)
        return float(0.35 * self.beats[following - 1] + 0.65 * self.beats[following])

    def beat_targets(self) -> Float32Array:
        """For each of the detector's steps: 1 at a beat, 0 elsewhere, and NaN if unknown."""
        targets = self.targets[_BEAT, ::BEAT_STEP].copy()
        steps = np.floor(self.beats * NETWORK_SFREQ / BEAT_STEP).astype(int)
        targets[steps[(steps >= 0) & (steps < len(targets))]] += 1
        targets[: TOLERANCE_STEPS + 1] = targets[-TOLERANCE_STEPS - 1 :] = np.nan
        return targets

    def state_targets(self) -> Float32Array:
        return self.targets[_VF:, STATE_STEP // 2 :: STATE_STEP]


class StripSampler:
    def __init__(self, corpus: Corpus, rng: Generator) -> None:
        self.corpus, self.noise, self.rng = corpus, corpus.noise.resample(NETWORK_SFREQ), rng
        self._annotated = [*corpus.annotated, *corpus.paced]
        self._with_vf = [
            record for record in (*corpus.ventricular, *corpus.annotated) if len(record.vf_spans)
        ]
        self._synthesiser = RhythmSynthesiser(corpus, rng)

    def draw(self) -> tuple[Float32Array, Float32Array, Float32Array]:
        """The detector's input (2, samples), and its targets for beats and for states."""
        rng = self.rng
        shares = {
            self._draw_ecg: 0.6,
            self._draw_standstill: 0.08,
            self._draw_p_waves: 0.01,
            self._draw_vf: 0.09,
            self._draw_noise: 0.07,
            self._draw_unannotated: 0.12,
            self._draw_pulse_wave: 0.03,
        }
        kind = weighted_choice(rng, shares)
        strip = kind()
        amplitude = float(np.median(amplitude_envelope(strip.signal.astype(np.float32)))) + 1e-3
        if kind in (self._draw_ecg, self._draw_standstill):
            amplitude = max(amplitude, 1)  # a pause does not lower the beats around it
        if rng.random() < 0.12:
            self._change_gain(strip)
        signal = artefacts.simulate_device(rng, strip.signal).astype(np.float32)
        has_beats_nearby = len(strip.beats) > 0 or kind == self._draw_standstill
        if has_beats_nearby and rng.random() < 0.6:  # as if it were part of a long recording
            inputs = normalise_amplitude(signal, amplitude * rng.lognormal(0, 0.2))
        else:
            inputs = normalise_amplitude(signal, None)
        return inputs, strip.beat_targets(), strip.state_targets()

    def _change_gain(self, strip: _Strip) -> None:
        """Attenuate the strip before or after a random time."""
        rng = self.rng
        is_after = strip.between_beats(rng.uniform(0, _TIMES[-1])) < _TIMES
        attenuation = log_uniform(rng, 0.05, 1)
        is_attenuated = is_after if rng.random() < 0.5 else ~is_after
        ramp_samples = int(log_uniform(rng, 1, 200))
        strip.signal *= ndimage.uniform_filter1d(
            np.where(is_attenuated, attenuation, 1), ramp_samples
        )

    def _cut(self, record: Record, anchor: float | None = None) -> _Strip:
        """A strip around the time ``anchor``, faster or slower than it was recorded."""
        rng, seconds = self.rng, record.seconds
        max_speed = min(1.4, (seconds - 0.1) / _TIMES[-1])
        speed = float(np.clip(rng.lognormal(0, 0.14), 0.7, max_speed))
        latest_start = seconds - speed * _TIMES[-1] - 0.05
        start = rng.uniform(0, latest_start) if anchor is None else anchor - rng.uniform(1, 9)
        start = float(np.clip(start, 0, max(latest_start, 0)))
        indices = ((start + speed * _TIMES) * SFREQ).round().astype(int)
        leads = record.leads[:, indices.clip(0, record.leads.shape[1] - 1)]
        weights = self._lead_weights(len(leads))
        signal = weights @ np.nan_to_num(leads)
        signal /= np.median(amplitude_envelope(signal)) + 1e-3
        beats = (record.onsets - start) / speed
        strip = _Strip.from_signal(signal, beats[(beats > -1) & (beats < _TIMES[-1] + 1)])

        targets = strip.targets
        for span_start, span_end in (record.vf_spans - start) / speed:
            targets[_VF, (span_start <= _TIMES) & (span_end >= _TIMES)] = 1
        for span_start, span_end in (record.uncertain_spans - start) / speed:
            targets[:, (span_start <= _TIMES) & (span_end >= _TIMES)] = np.nan
        targets[_BEAT, targets[_VF] == 1] = np.nan
        targets[:, np.isnan(leads[weights != 0]).any(axis=0)] = np.nan
        if not len(record.onsets):
            targets[_BEAT] = np.nan
            targets[_NOISE, targets[_VF] != 1] = np.nan
        return strip

    def _lead_weights(self, n_leads: int) -> NDArray[Any]:
        """Weights that select one lead, or sometimes mix all."""
        rng = self.rng
        chosen = int(rng.random() < 0.4) if n_leads == 2 else rng.integers(n_leads)
        return rng.standard_normal(n_leads) if rng.random() < 0.25 else np.eye(n_leads)[chosen]

    def _median_beat(self, record: Record) -> Float64Array:
        """The median of nine random beats at ``TEMPLATE_TIMES``, about 1 high."""
        onsets = self.rng.choice(record.onsets[record.labels != "V"][2:-2], 9)
        indices = ((onsets[:, None] + waves.TEMPLATE_TIMES) * SFREQ).round().astype(int)
        lead = record.leads[self.rng.integers(2)]
        beat = np.median(np.nan_to_num(lead[indices]), axis=0)
        beat = beat - beat[24:28].mean()  # the PR segment
        return beat / (np.abs(beat).max() + 1e-3)

    def _random_noise(self) -> Float64Array:
        return artefacts.random_noise(self.rng, self.noise, _STRIP_SAMPLES)

    def _add_noise(self, strip: _Strip, level: float) -> None:
        """Add steady noise of up to 1.5 times ``level``, and sometimes a burst or a pop."""
        rng = self.rng
        strip.signal += log_uniform(rng, 0.001, 0.04) * rng.standard_normal(_STRIP_SAMPLES)
        if rng.random() < 0.4:
            strip.signal += log_uniform(rng, 0.05, level * 1.5) * self._random_noise()
        if rng.random() < 0.2 and len(strip.beats):
            burst = artefacts.noise_burst(rng, _STRIP_SAMPLES)
            strip.signal += burst * self._random_noise()
            strip.targets[_NOISE, burst > 1.2] = np.nan
            strip.targets[_NOISE, burst > 3.5] = 1
            strip.targets[_BEAT, burst > 3.5] = np.nan
        if rng.random() < 0.05:
            strip.signal += artefacts.electrode_pop(rng, _STRIP_SAMPLES)

    def _add_pause(self, strip: _Strip) -> None:
        """Replace some beats by a pause, through which the P waves may go on."""
        rng = self.rng
        quiet = log_uniform(rng, 0.002, 0.06) * waves.non_ecg_noise(rng, _STRIP_SAMPLES)
        quiet += waves.p_waves(rng, _STRIP_SAMPLES) * rng.choice([0, 0.7])
        start = rng.uniform(-3, 8)
        strip.splice(_Strip.from_signal(quiet), start, start + rng.uniform(2, 8))

    def _maybe_splice_into_ecg(self, other: _Strip, gain: float) -> _Strip:
        """Half of the time, an ECG that holds a part of ``other`` times ``gain``."""
        if self.rng.random() < 0.5:
            return other
        strip = self._draw_ecg()
        start = self.rng.uniform(-4, 8)
        other.signal *= gain
        strip.splice(other, start, start + self.rng.uniform(4, 12))
        return strip

    def _draw_ecg(self) -> _Strip:
        rng = self.rng
        record = uniform_choice(rng, self._annotated)
        source = rng.random()
        if source < 0.18:
            signal, beats = waves.synthetic_ecg(rng, _STRIP_SAMPLES, self._median_beat(record))
            strip = _Strip.from_signal(signal, beats)
        elif source < 0.36:
            strip = self._cut(self._synthesiser.draw())
        elif source < 0.5:
            strip = self._cut(uniform_choice(rng, self.corpus.twelve_lead))
        else:  # around an abnormal beat, around an artefact, or anywhere
            abnormal_beats = record.onsets[record.labels != "N"]
            anchors = [abnormal_beats, record.artefact_times, ()][rng.integers(3)]
            strip = self._cut(record, rng.choice(anchors) if len(anchors) else None)
            if rng.random() < 0.05:
                strip.signal += waves.p_waves(rng, _STRIP_SAMPLES)
            if rng.random() < 0.06:
                strip.signal += waves.t_waves(rng, strip.beats, _STRIP_SAMPLES)
        if rng.random() < 0.08:
            self._add_pause(strip)
        elif rng.random() < 0.04:
            strip.signal += 0.7 * artefacts.tremor(rng, 1, _STRIP_SAMPLES)[0]
        self._add_noise(strip, 0.35)
        return strip

    def _draw_standstill(self) -> _Strip:
        """A real record whose QRS and T waves are cut out for a while, so that its P waves stay."""
        rng = self.rng
        record = uniform_choice(
            rng, self._annotated if rng.random() < 0.6 else self.corpus.twelve_lead
        )
        strip = self._cut(record)
        start = rng.uniform(-8, 6)
        end = start + rng.uniform(3, 25)
        is_removed = (start < strip.beats) & (strip.beats < end)
        intervals = np.diff(strip.beats, append=np.inf)[is_removed]
        before, after = rng.uniform(0.06, 0.1), rng.uniform(0.36, 0.52)  # seconds around a beat
        is_kept = np.ones(_STRIP_SAMPLES, bool)
        for beat, interval in zip(strip.beats[is_removed], intervals, strict=True):
            t_wave_end = beat + min(after, max(interval - 0.24, 0.7 * interval))
            is_kept &= (beat - before > _TIMES) | (t_wave_end < _TIMES)
        if not is_kept.any():
            return strip
        interpolated = np.interp(_TIMES, _TIMES[is_kept], strip.signal[is_kept])
        in_standstill = (start - 0.3 < _TIMES) & (end + 0.3 > _TIMES)
        height = np.ptp(interpolated[in_standstill]) if in_standstill.any() else 0
        if height > 0.6:  # a wide complex, or noise, was left over
            return self._draw_standstill()
        strip.signal, strip.beats = interpolated, strip.beats[~is_removed]
        strip.signal += height * log_uniform(rng, 0.005, 0.1) * self._random_noise()
        return strip

    def _draw_p_waves(self) -> _Strip:
        signal = waves.p_waves(self.rng, _STRIP_SAMPLES)
        signal += np.ptp(signal) * log_uniform(self.rng, 0.02, 0.3) * self._random_noise()
        return _Strip.from_signal(signal)

    def _draw_vf(self) -> _Strip:
        """Ventricular flutter or fibrillation, real or synthetic."""
        rng = self.rng
        if self._with_vf and rng.random() < 0.8:
            record = uniform_choice(rng, self._with_vf)
            lengths = np.diff(record.vf_spans)[:, 0]
            start, end = rng.choice(record.vf_spans, p=lengths / sum(lengths))
            strip = self._cut(record, rng.uniform(start, end))
        else:
            signal = 0.7 * waves.oscillation(rng, _STRIP_SAMPLES, 3, 7.5)
            strip = _Strip.from_signal(signal, beats_known=False, vf=1)
        self._add_noise(strip, 0.2)
        return self._maybe_splice_into_ecg(strip, log_uniform(rng, 0.25, 1.5))

    def _draw_noise(self) -> _Strip:
        strip = _Strip.from_signal(self._random_noise(), noise=1)
        return self._maybe_splice_into_ecg(strip, log_uniform(self.rng, 0.3, 4))

    def _draw_unannotated(self) -> _Strip:
        """Records without beat labels. Their artefacts are real, and are known not to be VF."""
        rng, corpus = self.rng, self.corpus
        source = rng.random()
        if source < 0.3:
            return self._cut(uniform_choice(rng, corpus.ventricular))
        if source < 0.6:
            record = uniform_choice(rng, corpus.alarms)
            return self._cut(record, record.seconds - rng.uniform(0, 15))
        return self._cut(uniform_choice(rng, corpus.strips), 0 if rng.random() < 0.4 else None)

    def _draw_pulse_wave(self) -> _Strip:
        """Its beats are unknown, so that an ECG that resembles a pulse wave loses none."""
        signal = waves.pulse_wave(self.rng, _STRIP_SAMPLES)
        signal += log_uniform(self.rng, 0.001, 0.1) * self._random_noise()
        return _Strip.from_signal(signal, beats_known=False, noise=np.nan, pulse=1)
