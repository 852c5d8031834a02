"""Rhythms that are rare in the databases, synthesised from real patients' P waves and beats.

Sinus rhythm is synthesised in the same way, so that a network gains nothing by spotting the method.
Times are in seconds and amplitudes in mV. The probabilities and ranges are heuristics.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import BAND, SFREQ
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.record import Record
from pinnac.recipe.simulation.draws import log_uniform, uniform_choice, weighted_choice
from pinnac.recipe.simulation.templates import Template, extract_templates
from pinnac.recipe.simulation.waves import wide_beat

_RECORD_SECONDS = 13.0
_WIDE_QRS = 0.125  # seconds
_MIN_RHYTHM_BEATS = 3  # fewer are too short to be any rhythm
# A pacemaker's spike is the impulse response of the filter, 20 samples either side of its peak.
_IMPULSE_RESPONSE = butterworth(4, SFREQ, *BAND).filtfilt(np.eye(1, 1441, 720)[0])[700:741]
_SPIKE = _IMPULSE_RESPONSE / _IMPULSE_RESPONSE.max()


@dataclass(frozen=True)
class _Donors:
    """Real patients' beats, by their kind."""

    sinus: list[Template]
    bundle_branch_block: list[Template]
    ventricular: list[Template]
    paced: list[Template]


class _Classes(NamedTuple):
    """The rhythm classes of a span, as ``Record.label`` takes them."""

    present: str
    unknown: str = ""


class RhythmSynthesiser:
    def __init__(self, corpus: Corpus, rng: Generator) -> None:
        sinus_records = [*corpus.twelve_lead, *3 * corpus.annotated]
        sinus = list(extract_templates(sinus_records, "N", "sinus"))
        paced = [
            *extract_templates(corpus.paced, "Q", "paced"),
            *extract_templates(corpus.twelve_lead, "N", "paced"),
        ]
        wide = [template for template in sinus if template.qrs_seconds > _WIDE_QRS]
        ectopic = extract_templates(corpus.annotated, "V", None)
        ventricular = [template for template in ectopic if template.qrs_seconds > 0.9 * _WIDE_QRS]
        self._donors, self._rng = _Donors(sinus, wide or sinus, ventricular, paced), rng

    def draw(self) -> Record:
        """Two leads with their beats and rhythms: one rhythm throughout, or an episode of it."""
        rng = self._rng
        heart = _Heart(self._donors, rng)
        shares = {
            heart.sinus: 0.22,
            heart.fibrillation: 0.12,
            heart.flutter: 0.14,
            heart.supraventricular_tachycardia: 0.08,
            heart.second_degree_block: 0.07,
            heart.third_degree_block: 0.04,
            heart.junctional: 0.04,
            heart.paced: 0.13,
            heart.ventricular: 0.16,
        }
        rhythm = weighted_choice(rng, shares)
        is_often_brief = rhythm in (heart.ventricular, heart.supraventricular_tachycardia)
        if rng.random() < (0.6 if is_often_brief else 0.15):
            start = rng.uniform(-2, _RECORD_SECONDS - 3)
            end = start + log_uniform(rng, 1.2 if rhythm == heart.ventricular else 4, 14)
            background = heart.fibrillation if rng.random() < 0.15 else heart.sinus
            heart.add_rhythm(background, start)
            heart.add_rhythm(rhythm, end)
            rhythm = background
        heart.add_rhythm(rhythm, _RECORD_SECONDS + 1)
        return heart.to_record()


class _Heart:
    """One synthetic patient. Waves are (2 leads, samples).

    Each rhythm is a method that adds its waves from ``self.now``, the time of the last beat, up to
    the time ``end``, and returns its classes.
    """

    def __init__(self, donors: _Donors, rng: Generator) -> None:
        self.rng, self.donors = rng, donors
        self.now = rng.uniform(-2.5, -0.7)
        self.signal = np.zeros((2, round(_RECORD_SECONDS * SFREQ)))
        self.times = np.arange(self.signal.shape[1]) / SFREQ
        self.beats: list[float] = []
        self.spans: list[tuple[float, float, _Classes]] = []
        has_block = rng.random() < 0.25
        self.donor = uniform_choice(rng, donors.bundle_branch_block if has_block else donors.sinus)
        leads = rng.choice(len(self.donor.qrst), 2, replace=False)
        self.p_wave = self.donor.p_wave[leads] * rng.lognormal(0.1, 0.25)
        self.qrst = self.donor.qrst[leads]
        self.is_wide = self.donor.qrs_seconds > 0.9 * _WIDE_QRS
        self.wide_qrst = self._wide_beat()
        if has_block and rng.random() < 0.4:  # a conducted beat can be as wide as any other
            self.qrst = self._wide_beat()
        if rng.random() < 0.6:
            self.sinus_interval = log_uniform(rng, 0.38, 1.7)
        else:
            self.sinus_interval = rng.uniform(0.6, 1)

    def add_rhythm(self, rhythm: Callable[[float], _Classes], end: float) -> None:
        start, n_earlier_beats = self.now, len(self.beats)
        if end > start:
            classes = rhythm(end)
            if len(self.beats) - n_earlier_beats < _MIN_RHYTHM_BEATS:
                classes = _Classes("", unknown=f"{classes.unknown} {classes.present}")
            self.spans.append((start, self.now, classes))

    def to_record(self) -> Record:
        """The labelled record, with the changes of amplitude and baseline that breathing makes."""
        rng, beats = self.rng, np.array(self.beats)
        breathing = np.sin(rng.uniform(1, 2.5) * self.times + rng.uniform(0, 6.3, (2, 1)))
        leads = self.signal * (1 + rng.uniform(0, 0.12) * breathing)
        leads += rng.uniform(0, 0.04) * breathing[::-1] - leads.mean(axis=1, keepdims=True)
        record = Record("", leads.astype(np.float32), beats, np.full(len(beats), "N"))
        for start, end, classes in self.spans:
            record.label(start + 0.3, end + 0.3, classes.present, classes.unknown)
        return record

    def _add_wave(self, wave: Float64Array, time: float) -> None:
        offset = round(time * SFREQ)
        start, stop = max(offset, 0), min(offset + wave.shape[1], self.signal.shape[1])
        if start < stop:
            self.signal[:, start:stop] += wave[:, start - offset : stop - offset]

    def _add_p_wave(self, qrs_time: float, wave: Float64Array | None = None) -> None:
        """Add the P wave that would precede a QRS at that time."""
        wave = self.p_wave if wave is None else wave
        self._add_wave(wave, qrs_time - wave.shape[1] / SFREQ)

    def _add_beat(self, qrst: Float64Array, interval: float) -> None:
        """Add a QRS and T wave after the interval. The beat's time is the centre of its slopes."""
        self.now += interval
        self._add_wave(qrst * self.rng.lognormal(0, 0.03), self.now)
        energy = np.square(np.diff(qrst[:, : round(0.18 * SFREQ)])).sum(axis=0)
        self.beats.append(self.now + np.average(np.arange(len(energy)), weights=energy) / SFREQ)

    def _at_rate(self, qrst: Float64Array, interval: float, qrs_stretch: float = 1) -> Float64Array:
        """The beat with a QT interval that suits the RR interval, and perhaps a wider QRS."""
        qrs_samples, n_samples = 0.11 * SFREQ, qrst.shape[1]
        exponent = self.rng.uniform(0.4, 0.7)
        qt_scale = np.clip((interval / self.donor.interval) ** exponent, 0.35, 1.25)
        qrs_end = qrs_samples * qrs_stretch
        t_end = qrs_end + (n_samples - qrs_samples) * qt_scale
        positions = np.interp(
            np.arange(round(t_end)), [0, qrs_end, t_end], [0, qrs_samples, n_samples - 1]
        )
        return np.array([np.interp(positions, np.arange(n_samples), lead) for lead in qrst])

    def _mix_two_leads(self, waves: Float64Array) -> Float64Array:
        """Two random mixtures of another patient's leads, about as high as this one's beats."""
        rng = self.rng
        chosen = waves[rng.choice(len(waves), 2, replace=False)]
        mixing = np.diag(rng.choice([-1, 1], 2)) + rng.normal(0, 0.3, (2, 2))
        mixed = mixing @ chosen
        heights = np.ptp(self.qrst, axis=1) * rng.lognormal(0.2, 0.35, 2)
        return mixed * (heights / (np.ptp(mixed, axis=1) + 1e-3))[:, None]

    def _wide_beat(self) -> Float64Array:
        """A synthetic beat, a real ventricular one, or a widened one with bundle branch block."""
        rng = self.rng
        if rng.random() < 0.12:
            times = np.arange(-0.1, 0.5, 1 / SFREQ)
            return self._mix_two_leads(np.array([wide_beat(rng)(times) for _ in range(2)]))
        if self.donors.ventricular and rng.random() < 0.6:
            beat = self._mix_two_leads(uniform_choice(rng, self.donors.ventricular).qrst)
            if rng.random() < 0.25:  # slow conduction leaves no sharp flank
                beat = ndimage.gaussian_filter1d(beat, rng.uniform(0.005, 0.018) * SFREQ)
            return self._at_rate(beat, self.donor.interval, rng.uniform(0.95, 1.25))
        donor = uniform_choice(rng, self.donors.bundle_branch_block)
        stretch = rng.uniform(0.15, 0.21) / max(donor.qrs_seconds, 0.08)
        return self._at_rate(self._mix_two_leads(donor.qrst), self.donor.interval, stretch)

    def _ectopic_p_wave(self) -> Float64Array:
        wave = uniform_choice(self.rng, self.donors.sinus).p_wave
        return wave[self.rng.choice(len(wave), 2)] * self.rng.choice([-1, 1], (2, 1))

    def _add_atrial_waves(
        self, start: float, frequency: float, irregularity: float, height: float
    ) -> None:
        """Add flutter or fibrillation waves up to now. ``height`` is from trough to peak."""
        rng, knots = self.rng, np.arange(0, _RECORD_SECONDS + 1, 0.25)
        drift = np.interp(self.times, knots, rng.normal(0, irregularity, len(knots)))
        phase = 2 * np.pi * (frequency * np.exp(drift)).cumsum() / SFREQ
        in_span = (start <= self.times) & (self.times < self.now)
        cycle = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        harmonics = np.arange(1, 5)[:, None]
        for lead in self.signal:
            falloff = log_uniform(rng, 0.2, 0.7)
            amplitudes = falloff ** (harmonics - 1) * rng.lognormal(0, 0.3, (4, 1))
            # Harmonics in phase make a sawtooth, or a wave with a baseline between.
            shifts = rng.uniform(0, 6.3) + rng.normal(0, 0.5, (4, 1))
            shape = (amplitudes * np.sin(harmonics * cycle + shifts)).sum(axis=0)
            waves = np.interp(phase + rng.uniform(0, 6.3), cycle, shape, period=2 * np.pi)
            log_envelope = np.interp(self.times, knots, rng.normal(0, 3 * irregularity, len(knots)))
            gain = rng.lognormal(0, 0.4)
            lead += in_span * waves * np.exp(log_envelope) * height * gain / np.ptp(shape)

    def _add_f_waves(self, start: float) -> None:
        self._add_atrial_waves(
            start,
            frequency=self.rng.uniform(5, 8.5),
            irregularity=self.rng.uniform(0.09, 0.25),
            height=log_uniform(self.rng, 0.01, 0.14),
        )

    def _add_dissociated_p_waves(self, start: float, interval: float) -> None:
        """Add P waves up to now that are independent of the beats."""
        for time in np.arange(start + self.rng.uniform(0, interval), self.now, interval):
            self._add_p_wave(time + self.rng.normal(0, 0.01))

    def sinus(self, end: float) -> _Classes:
        """With respiratory arrhythmia, ectopic beats, couplets and first-degree block."""
        rng, interval = self.rng, self.sinus_interval
        qrst = self._at_rate(self.qrst, interval)
        wide_qrst = self._at_rate(self.wide_qrst, interval)
        breathing_depth = log_uniform(rng, 0.005, 0.16) * min(interval, 1) ** 2
        breathing_phase = rng.uniform(0, 6.3)
        pr_change = rng.uniform(0, 0.14) * (rng.random() < 0.2 and interval > 0.6)
        if interval < 0.5:
            pr_change -= 0.02
        atrial_share, ventricular_share = rng.uniform(0.05, 0.7, 2) * (rng.random(2) < 0.3)
        ectopic_p_wave = self._ectopic_p_wave()
        coupling = rng.uniform(0.55, 0.8)
        pause = 0.0
        while self.now < end:
            breathing = breathing_depth * np.sin(1.5 * self.now + breathing_phase)
            self._add_beat(qrst, pause + interval * (1 + breathing))
            self._add_p_wave(self.now - pr_change)
            premature_interval = max(interval * coupling * rng.lognormal(0, 0.05), 0.3)
            pause = 0.0
            if self.now + 2 * interval > end:
                continue
            if rng.random() < atrial_share:
                self._add_beat(qrst, premature_interval)
                self._add_p_wave(self.now, ectopic_p_wave)
                pause = interval * rng.uniform(0, 0.25)
            elif rng.random() < ventricular_share:
                is_couplet = rng.random() < 0.15
                for _ in range(2 if is_couplet else 1):
                    self._add_beat(wide_qrst, premature_interval)
                pause = interval - premature_interval
        return _Classes("sinus")

    def fibrillation(self, end: float) -> _Classes:
        rng, start = self.rng, self.now
        interval = log_uniform(rng, 0.36, 1.3)
        qrst = self._at_rate(self.qrst, interval)
        spread = rng.uniform(0.12, 0.3)
        while self.now < end:
            self._add_beat(qrst, max(interval * rng.lognormal(0, spread), rng.uniform(0.27, 0.33)))
        self._add_f_waves(start)
        return _Classes("af")

    def flutter(self, end: float) -> _Classes:
        """With a fixed or a variable conduction ratio."""
        rng, start = self.rng, self.now
        cycle = rng.uniform(0.175, 0.27)
        ratios, shares = [2, 3, 4, 5, 6], [0.4, 0.15, 0.35, 0.05, 0.05]
        ratio = rng.choice(ratios, p=shares)
        change_probability = rng.uniform(0.1, 0.8) * (rng.random() < 0.5)
        qrst = self._at_rate(self.qrst, cycle * ratio)
        delay = 0.0
        while self.now < end:
            if rng.random() < change_probability:
                ratio = rng.choice(ratios, p=shares)
            previous_delay, delay = delay, rng.normal(0, 0.002 + 0.05 * change_probability)
            self._add_beat(qrst, cycle * ratio + delay - previous_delay)
        self._add_atrial_waves(
            start,
            frequency=1 / cycle,
            irregularity=log_uniform(rng, 0.001, 0.015),
            height=log_uniform(rng, 0.07, 0.3),
        )
        return _Classes("flutter")

    def supraventricular_tachycardia(self, end: float) -> _Classes:
        """By re-entry at the AV node, or from a focus in the atria."""
        rng = self.rng
        is_atrial = self.now > 0 and self.sinus_interval > 0.65 and rng.random() < 0.5
        interval = rng.uniform(0.3, 0.5) if is_atrial else rng.uniform(0.26, 0.42)
        qrst, p_wave = self._at_rate(self.qrst, interval), self._ectopic_p_wave()
        pr_change = rng.uniform(-0.02, 0.04) if is_atrial else -rng.uniform(0.15, 0.27)
        while self.now < end:
            self._add_beat(qrst, interval * rng.lognormal(0, 0.025 if is_atrial else 0.006))
            self._add_p_wave(self.now - pr_change, p_wave)
        return _Classes("svt", unknown="ventricular" if self.is_wide else "")

    def second_degree_block(self, end: float) -> _Classes:
        """Every second to fifth P wave is not conducted, with or without a growing PR interval."""
        rng = self.rng
        interval = rng.uniform(0.55, 1)
        period = rng.choice([2, 2, 2, 3, 3, 4, 5])  # in P waves
        pr_growth = rng.uniform(0.04, 0.1) * (rng.random() < 0.5)
        qrst = self._at_rate(self.qrst, 1.3 * interval)
        p_time, n_p_waves = self.now, 0
        while self.now < end:
            p_time += interval * rng.lognormal(0, 0.02)
            n_p_waves += 1
            self._add_p_wave(p_time)
            if since_block := n_p_waves % period:
                self._add_beat(qrst, p_time + pr_growth * np.sqrt(since_block - 1) - self.now)
        return _Classes("av-block", unknown="sinus")

    def third_degree_block(self, end: float) -> _Classes:
        """With a junctional or a ventricular escape rhythm."""
        rng, start = self.rng, self.now
        interval = rng.uniform(1.15, 2.3)
        is_ventricular = rng.random() < 0.5
        qrst = self._at_rate(self.wide_qrst if is_ventricular else self.qrst, interval)
        while self.now < end:
            self._add_beat(qrst, interval * rng.lognormal(0, 0.008))
        self._add_dissociated_p_waves(start, rng.uniform(0.5, 0.95))
        return _Classes("av-block", unknown="ventricular" if is_ventricular or self.is_wide else "")

    def junctional(self, end: float) -> _Classes:
        interval = log_uniform(self.rng, 0.6, 1.7)
        qrst = self._at_rate(self.qrst, interval)
        while self.now < end:
            self._add_beat(qrst, interval * self.rng.lognormal(0, 0.01))
        return _Classes("", unknown="ventricular" if self.is_wide else "")

    def _pacing_spikes(self, qrst: Float64Array) -> Float64Array:
        """An atrial and a ventricular spike (2, leads, samples). One lead's may be faint."""
        rng = self.rng
        relative_heights = log_uniform(rng, 0.1, 0.9) * rng.lognormal(0, 0.5, (2, 2, 1))
        heights = relative_heights * np.ptp(qrst, axis=1)[:, None]
        tail = np.r_[np.zeros(24), np.exp(-np.arange(60) / rng.uniform(4, 20))]
        shape = np.pad(_SPIKE, (0, len(tail) - len(_SPIKE))) - rng.uniform(-0.2, 0.4) * tail
        return heights * rng.choice([-1, 1], (2, 2, 1)) * shape

    def paced(self, end: float) -> _Classes:
        """Pacing of the ventricles, the atria or both."""
        rng, start = self.rng, self.now
        mode = rng.choice(["VVI", "VVI", "VAT", "DDD", "DDD"])
        interval = log_uniform(rng, 0.52, 1.2) if mode == "VAT" else 60 / rng.uniform(50, 90)
        is_real = bool(self.donors.paced) and rng.random() < 0.35
        is_atrial_only = rng.random() < 0.08
        if is_real:
            qrst = self._mix_two_leads(uniform_choice(rng, self.donors.paced).qrst)
        elif rng.random() < 0.3:
            qrst = self._mix_two_leads(uniform_choice(rng, self.donors.bundle_branch_block).qrst)
        else:
            qrst = self.wide_qrst
        qrst = self._at_rate(self.qrst if is_atrial_only else qrst, interval)
        atrial_spike, ventricular_spike = self._pacing_spikes(qrst)
        if is_real:
            ventricular_spike *= 0.3
        spike_offset = len(_SPIKE) / 2 / SFREQ + rng.uniform(-0.015, 0.03)
        av_delay = rng.uniform(0.15, 0.24)
        intrinsic_share = max(rng.uniform(-0.4, 0.5), 0)
        while self.now < end:
            if mode == "VVI" and rng.random() < intrinsic_share:  # the beat inhibits the pacemaker
                self._add_beat(self.qrst, interval * rng.uniform(0.65, 1))
                continue
            self._add_beat(qrst, interval * rng.lognormal(0, 0.02 if mode == "VAT" else 0))
            gain = rng.lognormal(0, 0.2)  # sampling catches more or less of so short a pulse
            if not is_atrial_only:
                self._add_wave(gain * ventricular_spike, self.now - spike_offset)
            if mode == "DDD" or is_atrial_only:
                self._add_wave(gain * atrial_spike, self.now - spike_offset - av_delay)
            if mode != "VVI" or is_atrial_only:
                self._add_p_wave(self.now)
        if mode == "VVI" and not is_atrial_only:
            if rng.random() < 0.6:
                self._add_f_waves(start)
            else:
                self._add_dissociated_p_waves(start, rng.uniform(0.55, 1))
        return _Classes("paced", unknown="af av-block")

    def ventricular(self, end: float) -> _Classes:
        """From an escape rhythm to a fast tachycardia, with one shape or with two in turn."""
        rng, start = self.rng, self.now
        interval = log_uniform(rng, 0.27, 0.6) if rng.random() < 0.7 else log_uniform(rng, 0.6, 1.6)
        alternate = self._wide_beat() if rng.random() < 0.15 else self.wide_qrst
        shapes = [self._at_rate(shape, interval) for shape in (self.wide_qrst, alternate)]
        jitter = log_uniform(rng, 0.004, 0.04)
        while self.now < end:
            self._add_beat(shapes[len(self.beats) % 2], interval * rng.lognormal(0, jitter))
        if interval < 0.9 and rng.random() < 0.5:
            self._add_dissociated_p_waves(start, interval * rng.uniform(1.2, 2.5))
        self.now += rng.uniform(0, 0.4)
        return _Classes("ventricular", unknown="af")
