"""Rhythms that are rare in the training recordings, simulated in a run of real beats.

RR intervals are logarithms of seconds, so adding to them multiplies the intervals. Amplitudes are
relative to the dominant QRS. The probabilities and ranges are heuristics.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array, IndexArray
from pinnac.features import sequence_rows as row
from pinnac.features.sequence_rows import (
    DOMINANT,
    QRS,
    RR_AFTER,
    RR_BEFORE,
    RUN_LENGTH,
    TIMES,
    WAVE,
)
from pinnac.tuned.beat_origins import is_atrial, is_sinus, is_ventricular
from pinnac.tuned.sequence.run import Run

# Windows over a beat's P wave, and over its QRS complex and T wave
_P_TAPER = np.interp(TIMES, [-0.32, -0.27, -0.08, -0.05], [0, 1, 1, 0]).astype(np.float32)
_QRST_TAPER = np.interp(TIMES, [-0.1, -0.05, 0.33, 0.4], [0, 1, 1, 0])
_P_BASELINE_SAMPLES = [15, 40]  # on either side of the P wave
_MIN_DONOR_BEATS = 5


def _qrs_width(beat: Float32Array) -> float:
    """The QRS's area over its height, in samples."""
    return float(np.abs(beat[QRS]).sum() / (np.ptp(beat[QRS]) + 1e-6))


class RhythmAugmenter:
    """Changes runs in place. It makes only beats of the kinds that ``classes`` name.

    ``sinus``, ``atrial`` and ``ventricular`` are class indices. Each of the ``donors`` holds the
    ventricular beats of one segment.
    """

    def __init__(self, segments: list[Run], classes: NDArray[Any], rng: Generator) -> None:
        self.rng = rng
        self.sinus = np.flatnonzero(is_sinus(classes))
        self.atrial = np.flatnonzero(is_atrial(classes))
        self.ventricular = np.flatnonzero(is_ventricular(classes))
        donors = (segment[np.isin(segment.targets, self.ventricular)] for segment in segments)
        self.donors = [donor for donor in donors if len(donor) >= _MIN_DONOR_BEATS]

    def slow_sinus_rate(self, run: Run) -> None:
        """Delay the sinus beats: where atrial beats prevail, the sinus node is often slow."""
        delay = max(self.rng.uniform(-0.4, 0.8), 0) * self.rng.lognormal(0, 0.25, len(run))
        run.retime(run.rows[:, RR_BEFORE] + delay * np.isin(run.targets, self.sinus))

    def vary_rate(self, run: Run) -> None:
        """Imitate exercise, sleep and breathing, none of which makes a beat ectopic."""
        rng, before = self.rng, run.rows[:, RR_BEFORE]
        ramp_size = rng.normal(0, 0.25)
        ramp_centre = rng.uniform(0, len(run))
        ramp = ramp_size * np.tanh((np.arange(len(run)) - ramp_centre) / rng.uniform(5, 40))
        beats_per_breath = rng.uniform(4, 12)
        phase = (2 * np.pi / beats_per_breath * rng.lognormal(0, 0.2, len(run))).cumsum()
        breathing = max(rng.uniform(-0.06, 0.12), 0) * np.sin(phase + rng.uniform(0, 6.3))
        if rng.random() < 0.3:  # any median interval from 0.3 to 1.3 s
            ramp = ramp / 3 + rng.uniform(np.log(0.3), np.log(1.3)) - np.median(before)
            breathing *= np.median(before + ramp) > np.log(0.55)  # none at a fast rate
        run.retime(before + ramp + breathing)

    def _start_episode(self, run: Run) -> tuple[BoolArray, BoolArray] | None:
        """Choose consecutive beats, and remove the P waves of the sinus beats among them.

        Return masks of the episode and of those conducted beats, or None if it is unsuitable.
        """
        rows, beats = run.rows, np.arange(len(run))
        first, last = np.sort(self.rng.uniform(-0.7, 1.7, 2) * len(run))
        episode = (first <= beats) & (beats < last)
        conducted = episode & np.isin(run.targets, self.sinus)
        min_conducted = max(0.7 * episode.sum(), min(20, len(run)))
        if np.isin(run.targets[episode], self.atrial).any() or conducted.sum() < min_conducted:
            return None
        p_wave = _P_TAPER * rows[conducted, WAVE].mean(axis=0)
        baseline = np.interp(TIMES, TIMES[_P_BASELINE_SAMPLES], p_wave[_P_BASELINE_SAMPLES])
        rows[conducted, WAVE] -= p_wave - _P_TAPER * baseline
        return episode, conducted

    def add_fibrillation(self, run: Run) -> None:
        """An episode in which conducted beats come irregularly, with f waves of 4 to 8 Hz."""
        if not (masks := self._start_episode(run)):
            return
        episode, conducted = masks
        rng, rows, n_conducted = self.rng, run.rows, conducted.sum()
        cycles = rng.uniform(4, 8, (n_conducted, 1)) * TIMES + rng.random((n_conducted, 1))
        rows[conducted, WAVE] += rng.uniform(0, 0.05) * np.sin(2 * np.pi * cycles)
        change = rng.normal(rng.uniform(-0.5, 0), rng.uniform(0.11, 0.3), len(run))
        run.retime(rows[:, RR_BEFORE] + change * conducted)
        run.af_targets[episode] = 1

    def add_flutter(self, run: Run) -> None:
        """A sawtooth, with a beat after every two to four of its waves. Databases call them N."""
        if not (masks := self._start_episode(run)):
            return
        episode, conducted = masks
        rng, rows, n_beats = self.rng, run.rows, len(run)
        cycle = rng.uniform(0.19, 0.25)  # seconds
        ratio_changes = rng.random(n_beats) < rng.random() ** 2 * 0.7
        ratios = rng.choice([2, 3, 4], n_beats + 1, p=[0.55, 0.15, 0.3])[ratio_changes.cumsum()]
        phase = 2 * np.pi * (TIMES / cycle + rng.random() + rng.normal(0, 0.04, (n_beats, 1)))
        sawtooth = np.sin(phase) + rng.uniform(-0.5, 0.5) * np.sin(2 * phase)
        rows[episode, WAVE] += rng.uniform(0.03, 0.12) * sawtooth[episode]
        jitter = rng.normal(0, rng.uniform(0.003, 0.03), n_beats)
        run.retime(np.where(conducted, np.log(cycle * ratios + jitter), rows[:, RR_BEFORE]))
        run.af_targets[episode] = np.nan

    def add_atrial_tachycardia(self, run: Run) -> None:
        """It starts within the run, since only its sudden onset tells it from exercise."""
        rng, rows = self.rng, run.rows
        start = int(rng.integers(len(run))) + 4
        length = 3 + int(rng.lognormal(1.5, 1))
        episode = np.arange(start, min(start + length, len(run)))
        is_sinus_rhythm = np.isin(run.targets[episode], self.sinus) & (run.af_targets[episode] != 1)
        if not (len(self.atrial) and len(episode) and is_sinus_rhythm.all()):
            return
        before = rows[:, RR_BEFORE].copy()
        log_interval = max(float(np.median(before) + rng.uniform(-0.8, -0.35)), -1.25)
        before[episode] = rng.normal(log_interval, rng.uniform(0.01, 0.1), len(episode))
        before[episode[-1] + 1 : episode[-1] + 2] += rng.uniform(0, 0.35)  # the pause after it
        rows[episode, WAVE] -= rng.uniform(0.3, 1.8) * _P_TAPER * rows[episode, DOMINANT]
        run.retime(before)
        run.targets[episode] = self.atrial[0]

    def change_conduction(self, run: Run) -> None:
        """Widen or reshape all beats, as posture, exercise or a bundle branch block can."""
        rng, rows = self.rng, run.rows
        if rng.random() < 0.5:  # stretch the time around the R peak
            warped_times = TIMES - rng.uniform(0.1, 0.5) * 0.07 * np.tanh(TIMES / 0.07)
            resampling = np.sinc((warped_times - TIMES[:, None]) * row.RATE).astype(np.float32)
            rows[:, WAVE] = rows[:, WAVE] @ resampling
            rows[:, DOMINANT] = rows[:, DOMINANT] @ resampling
        if self.donors:  # blend gradually towards a wide beat, or away from it
            wide_beat = self._wide_beat()
            from_centre = np.arange(len(run)) - rng.uniform(-1.5, 1) * RUN_LENGTH
            direction = rng.choice([-1, 1], p=[0.2, 0.8])
            ramp = np.tanh(from_centre * direction / rng.uniform(6, 40))
            blend = rng.uniform(0.2, 0.9) * (1 + ramp) / 2 * rng.lognormal(0, 0.08, len(run))
            blend[np.isin(run.targets, self.ventricular)] /= 3
            rows[:, WAVE] += blend[:, None] * _QRST_TAPER * (wide_beat - 0.6 * rows[0, DOMINANT])

    def _random_donor(self) -> Run:
        return self.donors[self.rng.integers(len(self.donors))]

    def _wide_beat(self) -> Float32Array:
        """The mean (N_POINTS,) of a donor's ventricular beats, about as high as a dominant beat."""
        beat = self._random_donor().rows[:50, WAVE].mean(axis=0)
        gain = self.rng.choice([-1, 1]) * self.rng.lognormal(0, 0.25)
        return gain * beat / max(np.ptp(beat), 0.3)

    def add_ventricular_tachycardia(self, run: Run) -> None:
        """Recordings hold few long ones, and they must not pass for a change of conduction."""
        rng, rows = self.rng, run.rows
        length = int(rng.lognormal(3.3, 0.9)) + 3
        beat = rng.uniform(1, 1.6) * self._wide_beat() * _QRST_TAPER
        if _qrs_width(beat) < 1.3 * _qrs_width(rows[0, DOMINANT]):  # it could be a conducted beat
            return
        start = int(rng.integers(2 - length, len(run) - 1))
        episode = np.arange(max(start, 0), min(start + length, len(run)))
        before = rows[:, RR_BEFORE].copy()
        before[episode] = min(rng.uniform(-1.25, -0.55), rows[0, row.RR_MEDIAN] - 0.2)
        before[episode] += rng.normal(0, rng.uniform(0.005, 0.05), len(episode))
        before[episode[-1] + 1 : episode[-1] + 2] += rng.uniform(0, 0.5)  # the pause after it
        noise = (rows[:, WAVE] - np.median(rows[:, WAVE], axis=0))[episode].clip(-0.1, 0.1)
        run.retime(before)
        waves = beat * rng.lognormal(0, 0.06, (len(episode), 1)) + noise
        for side, column in ((1, RR_BEFORE), (-1, RR_AFTER)):  # the neighbours show in each window
            waves += np.interp(TIMES + side * np.exp(rows[episode, column])[:, None], TIMES, beat)
        rows[episode, WAVE] = waves - np.median(waves, axis=1, keepdims=True)
        run.targets[episode], run.af_targets[episode] = self.ventricular[0], np.nan

    def add_ectopic_beats(self, run: Run) -> None:
        """Make a few sinus beats atrial, or replace them by a donor's ventricular beats."""
        if self.donors and self.rng.random() < 0.6:
            self._add_ventricular_beats(run)
        else:
            self._add_atrial_beats(run)

    def _choose_isolated(self, is_candidate: BoolArray) -> IndexArray:
        """Some candidates that lie between two others. No two of them are adjacent."""
        inner = 1 + np.flatnonzero(is_candidate[:-2] & is_candidate[1:-1] & is_candidate[2:])
        is_drawn = self.rng.random(len(inner)) < self.rng.uniform(0.15, 0.9) ** 2
        return inner[(inner % 2 == 0) & is_drawn]

    def _coupling_ratios(self, n_beats: int) -> Float64Array:
        """Premature beats' intervals, as shares of those that they replace."""
        return self.rng.uniform(0.55, 0.82) * self.rng.lognormal(0, 0.04, n_beats)

    def _add_atrial_beats(self, run: Run) -> None:
        rng, rows = self.rng, run.rows
        chosen = self._choose_isolated(np.isin(run.targets, self.sinus) & (run.af_targets != 1))
        if not len(chosen) or not len(self.atrial):
            return
        coupling = self._coupling_ratios(len(chosen))
        pause = np.full(len(chosen), rng.uniform(1, 1.25))
        rows[chosen, WAVE] -= rng.uniform(0, 1.8) * _P_TAPER * rows[chosen, DOMINANT]
        run.targets[chosen] = self.atrial[0]
        _make_premature(run, chosen, coupling, pause)

    def _add_ventricular_beats(self, run: Run) -> None:
        rng, rows = self.rng, run.rows
        chosen = self._choose_isolated(np.isin(run.targets, self.sinus))
        if not len(chosen):
            return
        coupling = self._coupling_ratios(len(chosen))
        pause = 2 - coupling  # fully compensatory
        if rows[0, row.RR_MEDIAN] > -0.3 and rng.random() < 0.25:  # interpolated, at a slow rate
            coupling = np.full(len(chosen), rng.uniform(0.42, 0.6))
            pause = rng.uniform(1, 1.1) - coupling
        _make_premature(run, chosen, coupling, pause)
        donor = self._random_donor()
        donated = donor[rng.integers(len(donor), size=len(chosen))]
        # The run's own noise is taken from the previous beats, and fades out at the R peak.
        noise = (rows[:, WAVE] - rows[:, DOMINANT])[chosen - 1] * np.abs(TIMES / 0.15).clip(0, 0.6)
        gain = rng.choice([-1, 1]) * rng.lognormal(0.1, 0.25)
        rows[chosen, WAVE] = gain * donated.rows[:, WAVE] + noise
        run.targets[chosen] = donated.targets


def _make_premature(
    run: Run, beats: IndexArray, coupling: Float64Array, pause: Float64Array
) -> None:
    """Multiply the RR intervals before the beats by ``coupling``, and those after by ``pause``."""
    before = run.rows[:, RR_BEFORE].copy()
    before[beats] += np.log(coupling)
    before[beats + 1] += np.log(pause)
    run.retime(before)
