"""Rhythms that the databases hold too seldom, composed from real patients' P waves and beats.

Sinus rhythm is composed in the same way, so that a network gains nothing by spotting the method.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import BAND, SFREQ
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.record import Record
from pinnac.recipe.synthetic_waves import log_uniform, wide_beat
from pinnac.recipe.templates import Template, templates

SECONDS = 13.0  # of a composed record

_WIDE = 0.125  # seconds of QRS
_IMPULSE = butterworth(4, SFREQ, *BAND).filtfilt(np.eye(1, 1441, 720)[0])[700:741]
_SPIKE = _IMPULSE / _IMPULSE.max()  # a pacemaker's, as the filter leaves it


@dataclass(frozen=True)
class _Donors:
    sinus: list[Template]
    bundle_branch_block: list[Template]
    ventricular: list[Template]
    paced: list[Template]


class RhythmSynthesiser:
    def __init__(self, corpus: Corpus, rng: Generator) -> None:
        sinus = list(templates([*corpus.twelve_lead, *3 * corpus.annotated], "N", "sinus"))
        paced = [
            *templates(corpus.paced, "Q", "paced"),
            *templates(corpus.twelve_lead, "N", "paced"),
        ]
        wide = [template for template in sinus if template.qrs_seconds > _WIDE]
        ectopic = templates(corpus.annotated, "V", None)
        ventricular = [template for template in ectopic if template.qrs_seconds > 0.9 * _WIDE]
        self._donors, self._rng = _Donors(sinus, wide or sinus, ventricular, paced), rng

    def draw(self) -> Record:
        """Two leads with their beats and rhythms: one rhythm throughout, or a change or two."""
        rng = self._rng
        heart = _Heart(self._donors, rng)
        shares = {
            heart.sinus: 0.22,
            heart.fibrillation: 0.12,
            heart.flutter: 0.14,
            heart.tachycardia: 0.08,
            heart.second_degree_block: 0.07,
            heart.third_degree_block: 0.04,
            heart.junctional: 0.04,
            heart.paced: 0.13,
            heart.ventricular: 0.16,
        }
        rhythm = list(shares)[rng.choice(len(shares), p=list(shares.values()))]
        is_paroxysm = rng.random() < (
            0.6 if rhythm in (heart.ventricular, heart.tachycardia) else 0.15
        )
        if is_paroxysm:
            start = rng.uniform(-2, SECONDS - 3)
            end = start + log_uniform(rng, 1.2 if rhythm == heart.ventricular else 4, 14)
            usual = heart.fibrillation if rng.random() < 0.15 else heart.sinus
            heart.play(usual, start)
            heart.play(rhythm, end)
            rhythm = usual
        heart.play(rhythm, SECONDS + 1)
        return heart.record()


class _Heart:
    """One composed patient. Each rhythm adds its waves from ``self.now`` up to a given time."""

    def __init__(self, donors: _Donors, rng: Generator) -> None:
        self.rng, self.donors, self.now = rng, donors, rng.uniform(-2.5, -0.7)
        self.signal = np.zeros((2, round(SECONDS * SFREQ)))
        self.times = np.arange(self.signal.shape[1]) / SFREQ
        self.beats: list[float] = []
        self.spans: list[tuple[float, float, str, str]] = []
        has_block = rng.random() < 0.25
        self.donor = self._one_of(donors.bundle_branch_block if has_block else donors.sinus)
        leads = rng.choice(len(self.donor.qrst), 2, replace=False)
        self.p_wave, self.qrst = self.donor.p_wave[leads], self.donor.qrst[leads]
        self.p_wave = self.p_wave * rng.lognormal(0.1, 0.25)
        self.is_wide = self.donor.qrs_seconds > 0.9 * _WIDE
        self.wide_qrst = self._wide_beat()
        if has_block and rng.random() < 0.4:  # a conducted beat can be as wide as any other
            self.qrst = self._wide_beat()
        self.sinus_interval = (
            log_uniform(rng, 0.38, 1.7) if rng.random() < 0.6 else rng.uniform(0.6, 1)
        )

    def play(self, rhythm: Callable[[float], tuple[str, str]], end: float) -> None:
        """A rhythm returns the classes that it shows, and those that it leaves open."""
        start, before = self.now, len(self.beats)
        if end > start:
            present, unknown = rhythm(end)
            is_too_short = len(self.beats) - before < 3  # to be any rhythm
            self.spans.append((start, self.now, present, f"{unknown} {present * is_too_short}"))

    def record(self) -> Record:
        beats = np.array(self.beats)
        breath = np.sin(self.rng.uniform(1, 2.5) * self.times + self.rng.uniform(0, 6.3, (2, 1)))
        leads = self.signal * (1 + self.rng.uniform(0, 0.12) * breath)
        leads += self.rng.uniform(0, 0.04) * breath[::-1] - leads.mean(axis=1, keepdims=True)
        record = Record("", leads.astype(np.float32), beats, np.full(len(beats), "N"))
        for start, end, present, unknown in self.spans:
            record.label(start + 0.3, end + 0.3, present, unknown)
        return record

    def _one_of(self, donors: list[Template]) -> Template:
        return donors[int(self.rng.integers(len(donors)))]

    def _add(self, wave: Float64Array, time: float) -> None:
        first = round(time * SFREQ)
        start, stop = max(first, 0), min(first + wave.shape[1], self.signal.shape[1])
        if start < stop:
            self.signal[:, start:stop] += wave[:, start - first : stop - first]

    def _add_p(self, qrs_time: float, wave: Float64Array | None = None) -> None:
        """The P wave that would precede a QRS at that time."""
        wave = self.p_wave if wave is None else wave
        self._add(wave, qrs_time - wave.shape[1] / SFREQ)

    def _beat(self, qrst: Float64Array, interval: float) -> None:
        self.now += interval
        self._add(qrst * self.rng.lognormal(0, 0.03), self.now)
        energy = np.square(np.diff(qrst[:, : round(0.18 * SFREQ)])).sum(axis=0)
        self.beats.append(self.now + np.average(np.arange(len(energy)), weights=energy) / SFREQ)

    def _at_rate(self, qrst: Float64Array, interval: float, qrs_stretch: float = 1) -> Float64Array:
        """With the QT interval of that rate, and perhaps a wider QRS."""
        qrs, count = 0.11 * SFREQ, qrst.shape[1]
        squeeze = np.clip(
            (interval / self.donor.interval) ** self.rng.uniform(0.4, 0.7), 0.35, 1.25
        )
        knots = [0, qrs * qrs_stretch, qrs * qrs_stretch + (count - qrs) * squeeze]
        places = np.interp(np.arange(round(knots[-1])), knots, [0, qrs, count - 1])
        return np.array([np.interp(places, np.arange(count), lead) for lead in qrst])

    def _two_leads(self, waves: Float64Array) -> Float64Array:
        """Another patient's, mixed anew, and about as high as this one's beats."""
        rng = self.rng
        chosen = waves[rng.choice(len(waves), 2, replace=False)]
        mixed = (np.diag(rng.choice([-1, 1], 2)) + rng.normal(0, 0.3, (2, 2))) @ chosen
        heights = np.ptp(self.qrst, axis=1) * rng.lognormal(0.2, 0.35, 2)
        return mixed * (heights / (np.ptp(mixed, axis=1) + 1e-3))[:, None]

    def _wide_beat(self) -> Float64Array:
        rng = self.rng
        if rng.random() < 0.12:
            times = np.arange(-0.1, 0.5, 1 / SFREQ)
            return self._two_leads(np.array([wide_beat(rng)(times) for _ in range(2)]))
        if self.donors.ventricular and rng.random() < 0.6:
            beat = self._two_leads(self._one_of(self.donors.ventricular).qrst)
            if rng.random() < 0.25:  # slow conduction leaves no sharp flank
                beat = ndimage.gaussian_filter1d(beat, rng.uniform(0.005, 0.018) * SFREQ)
            return self._at_rate(beat, self.donor.interval, rng.uniform(0.95, 1.25))
        donor = self._one_of(self.donors.bundle_branch_block)
        stretch = rng.uniform(0.15, 0.21) / max(donor.qrs_seconds, 0.08)
        return self._at_rate(self._two_leads(donor.qrst), self.donor.interval, stretch)

    def _other_p_wave(self) -> Float64Array:
        wave = self._one_of(self.donors.sinus).p_wave
        return wave[self.rng.choice(len(wave), 2)] * self.rng.choice([-1, 1], (2, 1))

    def _atrial_waves(self, start: float, hertz: float, disorder: float, height: float) -> None:
        """Flutter or fibrillation up to now. ``height`` is in mV, from trough to peak."""
        rng, knots = self.rng, np.arange(0, SECONDS + 1, 0.25)
        drift = np.interp(self.times, knots, rng.normal(0, disorder, len(knots)))
        phase = 2 * np.pi * (hertz * np.exp(drift)).cumsum() / SFREQ
        during = (start <= self.times) & (self.times < self.now)
        cycle, orders = np.linspace(0, 2 * np.pi, 64, endpoint=False), np.arange(1, 5)[:, None]
        for lead in self.signal:
            sizes = log_uniform(rng, 0.2, 0.7) ** (orders - 1) * rng.lognormal(0, 0.3, (4, 1))
            # Harmonics in phase make a sawtooth, or a wave with a baseline between.
            shifts = rng.uniform(0, 6.3) + rng.normal(0, 0.5, (4, 1))
            shape = (sizes * np.sin(orders * cycle + shifts)).sum(axis=0)
            waves = np.interp(phase + rng.uniform(0, 6.3), cycle, shape, period=2 * np.pi)
            swell = np.exp(np.interp(self.times, knots, rng.normal(0, 3 * disorder, len(knots))))
            lead += during * waves * swell * height * rng.lognormal(0, 0.4) / np.ptp(shape)

    def _fibrillating_atria(self, start: float) -> None:
        rng = self.rng
        self._atrial_waves(
            start, rng.uniform(5, 8.5), rng.uniform(0.09, 0.25), log_uniform(rng, 0.01, 0.14)
        )

    def _free_atria(self, start: float, interval: float) -> None:
        """P waves up to now that have nothing to do with the beats."""
        for time in np.arange(start + self.rng.uniform(0, interval), self.now, interval):
            self._add_p(time + self.rng.normal(0, 0.01))

    def sinus(self, end: float) -> tuple[str, str]:
        """With breathing, ectopic beats, couplets and first-degree block."""
        rng, interval = self.rng, self.sinus_interval
        qrst, wide = (self._at_rate(beat, interval) for beat in (self.qrst, self.wide_qrst))
        swing, phase = log_uniform(rng, 0.005, 0.16) * min(interval, 1) ** 2, rng.uniform(0, 6.3)
        delay = rng.uniform(0, 0.14) * (rng.random() < 0.2 and interval > 0.6) - 0.02 * (
            interval < 0.5
        )
        atrial, ventricular = rng.uniform(0.05, 0.7, 2) * (rng.random(2) < 0.3)
        ectopic_p, coupling, pause = self._other_p_wave(), rng.uniform(0.55, 0.8), 0.0
        while self.now < end:
            self._beat(qrst, pause + interval * (1 + swing * np.sin(1.5 * self.now + phase)))
            self._add_p(self.now - delay)
            early, pause = max(interval * coupling * rng.lognormal(0, 0.05), 0.3), 0.0
            if self.now + 2 * interval > end:
                continue
            if rng.random() < atrial:
                self._beat(qrst, early)
                self._add_p(self.now, ectopic_p)
                pause = interval * rng.uniform(0, 0.25)
            elif rng.random() < ventricular:
                for _ in range(1 + (rng.random() < 0.15)):
                    self._beat(wide, early)
                pause = interval - early
        return "sinus", ""

    def fibrillation(self, end: float) -> tuple[str, str]:
        rng, start, interval = self.rng, self.now, log_uniform(self.rng, 0.36, 1.3)
        qrst, spread = self._at_rate(self.qrst, interval), rng.uniform(0.12, 0.3)
        while self.now < end:
            self._beat(qrst, max(interval * rng.lognormal(0, spread), rng.uniform(0.27, 0.33)))
        self._fibrillating_atria(start)
        return "af", ""

    def flutter(self, end: float) -> tuple[str, str]:
        rng, start, cycle = self.rng, self.now, self.rng.uniform(0.175, 0.27)
        ratios, shares = [2, 3, 4, 5, 6], [0.4, 0.15, 0.35, 0.05, 0.05]
        ratio, changes = rng.choice(ratios, p=shares), rng.uniform(0.1, 0.8) * (rng.random() < 0.5)
        qrst, delay = self._at_rate(self.qrst, cycle * ratio), 0.0
        while self.now < end:
            if rng.random() < changes:
                ratio = rng.choice(ratios, p=shares)
            last, delay = delay, rng.normal(0, 0.002 + 0.05 * changes)
            self._beat(qrst, cycle * ratio + delay - last)
        self._atrial_waves(
            start, 1 / cycle, log_uniform(rng, 0.001, 0.015), log_uniform(rng, 0.07, 0.3)
        )
        return "flutter", ""

    def tachycardia(self, end: float) -> tuple[str, str]:
        """Supraventricular: by re-entry at the AV node, or from a focus in the atria."""
        rng = self.rng
        is_atrial = self.now > 0 and self.sinus_interval > 0.65 and rng.random() < 0.5
        interval = rng.uniform(0.3, 0.5) if is_atrial else rng.uniform(0.26, 0.42)
        qrst, p_wave = self._at_rate(self.qrst, interval), self._other_p_wave()
        delay = rng.uniform(-0.02, 0.04) if is_atrial else -rng.uniform(0.15, 0.27)
        while self.now < end:
            self._beat(qrst, interval * rng.lognormal(0, 0.025 if is_atrial else 0.006))
            self._add_p(self.now - delay, p_wave)
        return "svt", "ventricular" * self.is_wide

    def second_degree_block(self, end: float) -> tuple[str, str]:
        """Every second to fifth P wave is not conducted, with or without a growing PR interval."""
        rng, interval = self.rng, self.rng.uniform(0.55, 1)
        cycle, growth = (
            rng.choice([2, 2, 2, 3, 3, 4, 5]),
            rng.uniform(0.04, 0.1) * (rng.random() < 0.5),
        )
        qrst, p_time, count = self._at_rate(self.qrst, 1.3 * interval), self.now, 0
        while self.now < end:
            p_time, count = p_time + interval * rng.lognormal(0, 0.02), count + 1
            self._add_p(p_time)
            if count % cycle:
                self._beat(qrst, p_time + growth * np.sqrt(count % cycle - 1) - self.now)
        return "av-block", "sinus"

    def third_degree_block(self, end: float) -> tuple[str, str]:
        rng, start, interval = self.rng, self.now, self.rng.uniform(1.15, 2.3)
        is_ventricular = rng.random() < 0.5
        qrst = self._at_rate(self.wide_qrst if is_ventricular else self.qrst, interval)
        while self.now < end:
            self._beat(qrst, interval * rng.lognormal(0, 0.008))
        self._free_atria(start, rng.uniform(0.5, 0.95))
        return "av-block", "ventricular" * (is_ventricular or self.is_wide)

    def junctional(self, end: float) -> tuple[str, str]:
        interval = log_uniform(self.rng, 0.6, 1.7)
        qrst = self._at_rate(self.qrst, interval)
        while self.now < end:
            self._beat(qrst, interval * self.rng.lognormal(0, 0.01))
        return "", "ventricular" * self.is_wide

    def paced(self, end: float) -> tuple[str, str]:
        """Of the ventricles, the atria or both. The spike may be faint in one lead."""
        rng, start, mode = self.rng, self.now, self.rng.choice(["VVI", "VVI", "VAT", "DDD", "DDD"])
        interval = log_uniform(rng, 0.52, 1.2) if mode == "VAT" else 60 / rng.uniform(50, 90)
        is_real, is_atrial_only = (
            bool(self.donors.paced) and rng.random() < 0.35,
            rng.random() < 0.08,
        )
        qrst = self._two_leads(self._one_of(self.donors.paced).qrst) if is_real else self.wide_qrst
        if not is_real and rng.random() < 0.3:
            qrst = self._two_leads(self._one_of(self.donors.bundle_branch_block).qrst)
        qrst = self._at_rate(self.qrst if is_atrial_only else qrst, interval)
        sizes = (
            log_uniform(rng, 0.1, 0.9)
            * rng.lognormal(0, 0.5, (2, 2, 1))
            * np.ptp(qrst, axis=1)[:, None]
        )
        tail = np.r_[np.zeros(24), np.exp(-np.arange(60) / rng.uniform(4, 20))]
        shape = np.pad(_SPIKE, (0, len(tail) - len(_SPIKE))) - rng.uniform(-0.2, 0.4) * tail
        atrial_spike, spike = sizes * rng.choice([-1, 1], (2, 2, 1)) * shape
        spike *= 0.3 if is_real else 1
        lead_in = len(_SPIKE) / 2 / SFREQ + rng.uniform(-0.015, 0.03)
        av_delay, intrinsic = rng.uniform(0.15, 0.24), max(rng.uniform(-0.4, 0.5), 0)
        while self.now < end:
            if mode == "VVI" and rng.random() < intrinsic:  # the pacemaker waits, on demand
                self._beat(self.qrst, interval * rng.uniform(0.65, 1))
                continue
            self._beat(qrst, interval * rng.lognormal(0, 0.02 * (mode == "VAT")))
            gain = rng.lognormal(0, 0.2)  # sampling catches more or less of so short a pulse
            if not is_atrial_only:
                self._add(gain * spike, self.now - lead_in)
            if mode == "DDD" or is_atrial_only:
                self._add(gain * atrial_spike, self.now - lead_in - av_delay)
            if mode != "VVI" or is_atrial_only:
                self._add_p(self.now)
        if mode == "VVI" and not is_atrial_only:
            if rng.random() < 0.6:
                self._fibrillating_atria(start)
            else:
                self._free_atria(start, rng.uniform(0.55, 1))
        return "paced", "af av-block"

    def ventricular(self, end: float) -> tuple[str, str]:
        """From an escape rhythm to a fast tachycardia, with one shape or with two in turn."""
        rng, start = self.rng, self.now
        interval = log_uniform(rng, 0.27, 0.6) if rng.random() < 0.7 else log_uniform(rng, 0.6, 1.6)
        shapes = [self.wide_qrst, self._wide_beat() if rng.random() < 0.15 else self.wide_qrst]
        shapes, jitter = (
            [self._at_rate(shape, interval) for shape in shapes],
            log_uniform(rng, 0.004, 0.04),
        )
        while self.now < end:
            self._beat(shapes[len(self.beats) % 2], interval * rng.lognormal(0, jitter))
        if interval < 0.9 and rng.random() < 0.5:
            self._free_atria(start, interval * rng.uniform(1.2, 2.5))
        self.now += rng.uniform(0, 0.4)
        return "ventricular", "af"
