"""Rhythms that training recordings hold too seldom, made in a run of real beats."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array
from pinnac.features import sequence_rows as row
from pinnac.features.sequence_rows import AFTER, BEFORE, QRS, RUN, TIMES, USUAL, WAVE
from pinnac.tuned.beat_origins import is_atrial, is_sinus, is_ventricular
from pinnac.tuned.sequence.run import Run

_P_SHARE = np.interp(TIMES, [-0.32, -0.27, -0.08, -0.05], [0, 1, 1, 0]).astype(np.float32)
_COMPLEX_SHARE = np.interp(TIMES, [-0.1, -0.05, 0.33, 0.4], [0, 1, 1, 0])


def _width(beat: Float32Array) -> float:
    """Of the QRS, in samples: its area over its height."""
    return float(np.abs(beat[QRS]).sum() / (np.ptp(beat[QRS]) + 1e-6))


class RhythmAugmenter:
    """Changes runs in place. It makes beats only of kinds that ``classes`` name."""

    def __init__(self, stretches: list[Run], classes: NDArray[Any], rng: Generator) -> None:
        self.rng = rng
        self.sinus, self.atrial, self.ventricular = (
            np.flatnonzero(is_kind(classes)) for is_kind in (is_sinus, is_atrial, is_ventricular)
        )
        donors = (s[np.isin(s.targets, self.ventricular)] for s in stretches)
        self.donors = [donor for donor in donors if len(donor) >= 5]

    def with_slow_sinus(self, run: Run) -> None:
        """Where atrial beats prevail, the sinus node is often slow."""
        delay = max(self.rng.uniform(-0.4, 0.8), 0) * self.rng.lognormal(0, 0.25, len(run))
        run.retimed(run.rows[:, BEFORE] + delay * np.isin(run.targets, self.sinus))

    def with_changing_rate(self, run: Run) -> None:
        """Exercise, sleep and breathing, none of which makes a beat ectopic."""
        rng, beats = self.rng, np.arange(len(run))
        ramp = rng.normal(0, 0.25) * np.tanh(
            (beats - rng.uniform(0, len(run))) / rng.uniform(5, 40)
        )
        phase = (2 * np.pi / rng.uniform(4, 12) * rng.lognormal(0, 0.2, len(run))).cumsum()
        breath = max(rng.uniform(-0.06, 0.12), 0) * np.sin(phase + rng.uniform(0, 6.3))
        if rng.random() < 0.3:
            ramp = ramp / 3 + rng.uniform(np.log(0.3), np.log(1.3)) - np.median(run.rows[:, BEFORE])
            breath *= np.median(run.rows[:, BEFORE] + ramp) > np.log(0.55)
        run.retimed(run.rows[:, BEFORE] + ramp + breath)

    def _episode(self, run: Run) -> tuple[BoolArray, BoolArray] | None:
        """Some beats in a row, and the sinus beats among them, whose P waves are taken away."""
        rows, beats = run.rows, np.arange(len(run))
        first, last = np.sort(self.rng.uniform(-0.7, 1.7, 2) * len(run))
        episode = (first <= beats) & (beats < last)
        during = episode & np.isin(run.targets, self.sinus)
        fewest = max(0.7 * episode.sum(), min(20, len(run)))
        if np.isin(run.targets[episode], self.atrial).any() or during.sum() < fewest:
            return None
        p_wave = _P_SHARE * (rows[during, WAVE].mean(axis=0))
        rows[during, WAVE] -= p_wave - _P_SHARE * np.interp(
            TIMES, TIMES[[15, 40]], p_wave[[15, 40]]
        )
        return episode, during

    def with_fibrillation(self, run: Run) -> None:
        """An episode in which conducted beats come irregularly, with a ripple for a P wave."""
        if not (chosen := self._episode(run)):
            return
        rng, rows, (episode, during) = self.rng, run.rows, chosen
        cycles = rng.uniform(4, 8, (during.sum(), 1)) * TIMES + rng.random((during.sum(), 1))
        rows[during, WAVE] += rng.uniform(0, 0.05) * np.sin(2 * np.pi * cycles)
        change = rng.normal(rng.uniform(-0.5, 0), rng.uniform(0.11, 0.3), len(run))
        run.retimed(rows[:, BEFORE] + change * during)
        run.fibrillating[episode] = 1

    def with_flutter(self, run: Run) -> None:
        """A sawtooth, with a beat after every two to four of its waves. Databases call them N."""
        if not (chosen := self._episode(run)):
            return
        rng, rows, (episode, during) = self.rng, run.rows, chosen
        cycle, count = rng.uniform(0.19, 0.25), len(run)
        changes = (rng.random(count) < rng.random() ** 2 * 0.7).cumsum()
        waves = rng.choice([2, 3, 4], count + 1, p=[0.55, 0.15, 0.3])[changes]
        phase = 2 * np.pi * (TIMES / cycle + rng.random() + rng.normal(0, 0.04, (count, 1)))
        sawtooth = np.sin(phase) + rng.uniform(-0.5, 0.5) * np.sin(2 * phase)
        rows[episode, WAVE] += rng.uniform(0.03, 0.12) * sawtooth[episode]
        before = np.log(cycle * waves + rng.normal(0, rng.uniform(0.003, 0.03), count))
        run.retimed(np.where(during, before, rows[:, BEFORE]))
        run.fibrillating[episode] = np.nan

    def with_atrial_tachycardia(self, run: Run) -> None:
        """It starts within the run: only its sudden start tells it from exercise."""
        rng, rows, first = self.rng, run.rows, int(self.rng.integers(len(run))) + 4
        episode = np.arange(first, min(first + 3 + int(rng.lognormal(1.5, 1)), len(run)))
        is_free = np.isin(run.targets[episode], self.sinus) & (run.fibrillating[episode] != 1)
        if not (len(self.atrial) and len(episode) and is_free.all()):
            return
        before = rows[:, BEFORE].copy()
        pace = max(float(np.median(before) + rng.uniform(-0.8, -0.35)), -1.25)
        before[episode] = rng.normal(pace, rng.uniform(0.01, 0.1), len(episode))
        before[episode[-1] + 1 : episode[-1] + 2] += rng.uniform(0, 0.35)
        rows[episode, WAVE] -= rng.uniform(0.3, 1.8) * _P_SHARE * rows[episode, USUAL]
        run.retimed(before)
        run.targets[episode] = self.atrial[0]

    def with_other_conduction(self, run: Run) -> None:
        """Posture, exercise or a bundle-branch block widen or reshape all beats for minutes."""
        rng, rows = self.rng, run.rows
        if rng.random() < 0.5:
            slowed = TIMES - rng.uniform(0.1, 0.5) * 0.07 * np.tanh(TIMES / 0.07)
            mapping = np.sinc((slowed - TIMES[:, None]) * row.RATE).astype(np.float32)
            rows[:, WAVE], rows[:, USUAL] = rows[:, WAVE] @ mapping, rows[:, USUAL] @ mapping
        if self.donors:
            wide, beats = self._wide_beat(), np.arange(len(run)) - rng.uniform(-1.5, 1) * RUN
            course = np.tanh(beats * rng.choice([-1, 1], p=[0.2, 0.8]) / rng.uniform(6, 40))
            share = rng.uniform(0.2, 0.9) * (1 + course) / 2 * rng.lognormal(0, 0.08, len(run))
            share[np.isin(run.targets, self.ventricular)] /= 3
            rows[:, WAVE] += share[:, None] * _COMPLEX_SHARE * (wide - 0.6 * rows[0, USUAL])

    def _wide_beat(self) -> Float32Array:
        """(POINTS,): the mean of a patient's ventricular beats, about as high as a usual beat."""
        wide = self.donors[self.rng.integers(len(self.donors))].rows[:50, WAVE].mean(axis=0)
        gain = self.rng.choice([-1, 1]) * self.rng.lognormal(0, 0.25)
        return gain * wide / max(np.ptp(wide), 0.3)

    def with_ventricular_tachycardia(self, run: Run) -> None:
        """Recordings hold few long ones, and they must not pass for a change of conduction."""
        rng, rows, length = self.rng, run.rows, int(self.rng.lognormal(3.3, 0.9)) + 3
        beat = rng.uniform(1, 1.6) * self._wide_beat() * _COMPLEX_SHARE
        if _width(beat) < 1.3 * _width(rows[0, USUAL]):  # it could be conducted
            return
        first = int(rng.integers(2 - length, len(run) - 1))
        episode = np.arange(max(first, 0), min(first + length, len(run)))
        before = rows[:, BEFORE].copy()
        before[episode] = min(rng.uniform(-1.25, -0.55), rows[0, row.MEDIAN] - 0.2)
        before[episode] += rng.normal(0, rng.uniform(0.005, 0.05), len(episode))
        before[episode[-1] + 1 : episode[-1] + 2] += rng.uniform(0, 0.5)
        noise = (rows[:, WAVE] - np.median(rows[:, WAVE], axis=0))[episode].clip(-0.1, 0.1)
        run.retimed(before)
        waves = beat * rng.lognormal(0, 0.06, (len(episode), 1)) + noise
        for side, column in ((1, BEFORE), (-1, AFTER)):
            waves += np.interp(TIMES + side * np.exp(rows[episode, column])[:, None], TIMES, beat)
        rows[episode, WAVE] = waves - np.median(waves, axis=1, keepdims=True)
        run.targets[episode], run.fibrillating[episode] = self.ventricular[0], np.nan

    def with_ectopic_beats(self, run: Run) -> None:
        """Make a few sinus beats atrial, or put another patient's ventricular beats among them."""
        rng, rows = self.rng, run.rows
        is_ventricular = bool(self.donors) and rng.random() < 0.6
        free = np.isin(run.targets, self.sinus) & (is_ventricular | (run.fibrillating != 1))
        chosen = 1 + np.flatnonzero(free[:-2] & free[1:-1] & free[2:])
        chosen = chosen[(chosen % 2 == 0) & (rng.random(len(chosen)) < rng.uniform(0.15, 0.9) ** 2)]
        if not len(chosen) or not (is_ventricular or len(self.atrial)):
            return
        before, count = rows[:, BEFORE].copy(), len(chosen)
        early = rng.uniform(0.55, 0.82) * rng.lognormal(0, 0.04, count)
        pause = 2 - early if is_ventricular else rng.uniform(1, 1.25) * np.ones(count)
        if is_ventricular and rows[0, row.MEDIAN] > -0.3 and rng.random() < 0.25:  # interpolated
            early = rng.uniform(0.42, 0.6) * np.ones(count)
            pause = rng.uniform(1, 1.1) - early
        before[chosen] += np.log(early)
        before[chosen + 1] += np.log(pause)
        if not is_ventricular:
            rows[chosen, WAVE] -= rng.uniform(0, 1.8) * _P_SHARE * rows[chosen, USUAL]
            run.targets[chosen] = self.atrial[0]
        run.retimed(before)
        if is_ventricular:
            donor = self.donors[rng.integers(len(self.donors))]
            taken = donor[rng.integers(len(donor), size=count)]
            beat_noise = (rows[:, WAVE] - rows[:, USUAL])[chosen - 1] * np.abs(TIMES / 0.15).clip(
                0, 0.6
            )
            gain = rng.choice([-1, 1]) * rng.lognormal(0.1, 0.25)
            rows[chosen, WAVE] = gain * taken.rows[:, WAVE] + beat_noise
            run.targets[chosen] = taken.targets
