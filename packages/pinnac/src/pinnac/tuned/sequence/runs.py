"""Runs of training beats, changed anew each time so that they stand for other patients."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from physioprior.signals.arrays import Floats, Marks, Rows
from physioprior.signals.processing.noise import Noise
from pinnac.tuned.beat_kinds import is_atrial, is_sinus, is_ventricular
from pinnac.tuned.rare_rhythms import mostly_atrial
from pinnac.tuned.sequence import rows as row
from pinnac.tuned.sequence.rows import AFTER, BEFORE, POINTS, RUN, TIMES, USUAL, WAVE

UNKNOWN = -1
_P_SHARE = np.interp(TIMES, [-0.32, -0.27, -0.08, -0.05], [0, 1, 1, 0]).astype(np.float32)
_OWN_SHARE = np.interp(TIMES, [-0.25, -0.18, 0.33, 0.39], [0, 1, 1, 0])
_HERTZ = np.fft.rfftfreq(POINTS, 1 / row.RATE)
_MIXTURE = {"em": 0.5, "ma": 0.4, "bw": 0.1}


@dataclass
class Run:
    rows: Floats  # (beats, COLUMNS)
    targets: NDArray[np.int64]  # each beat's class, or UNKNOWN
    fibrillating: Floats  # 1 where the atria are, 0 where not, or NaN

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, beats: Rows | Marks) -> Self:
        return type(self)(self.rows[beats], self.targets[beats], self.fibrillating[beats])

    def by_itself(self) -> None:
        """Forget the rest of the recording, as if it had been this short."""
        rows = self.rows
        rows[:, USUAL], rows[:, row.MEDIAN], rows[:, row.SLOW] = row.usual_of(
            rows[:, WAVE], rows[:, BEFORE]
        )

    def retimed(self, before: NDArray[np.floating]) -> None:
        """Give the beats new log intervals, and move what their windows show of the neighbours."""
        rows, before = self.rows, before.clip(np.log(0.22), np.log(3))
        after, beat = np.r_[before[1:], rows[-1, AFTER]], rows[0, USUAL] * _OWN_SHARE
        for side, column, new in ((1, BEFORE, before), (-1, AFTER, after)):
            for sign, intervals in ((-1, rows[:, column]), (1, new)):
                times = TIMES + side * np.exp(intervals)[:, None]
                rows[:, WAVE] += sign * np.interp(times, TIMES, beat)
            rows[:, column] = new


class Runs:
    """Draws from ``stretches``. Rhythms are made up only of kinds that ``classes`` name."""

    def __init__(
        self, stretches: list[Run], classes: NDArray[Any], noise: Noise, rng: Generator
    ) -> None:
        self.stretches, self.noise, self.rng = stretches, noise.at(row.RATE), rng
        self._sinus, self._atrial, self._ventricular = (
            np.flatnonzero(is_kind(classes)) for is_kind in (is_sinus, is_atrial, is_ventricular)
        )
        self._rare = [
            np.flatnonzero(s.targets != np.bincount(s.targets).argmax()) for s in stretches
        ]
        donors = (s[np.isin(s.targets, self._ventricular)] for s in stretches)
        self._donors = [own for own in donors if len(own) >= 5]
        shares = np.array(
            [
                np.sqrt(len(s)) * (3 + np.log1p(len(r)))
                for s, r in zip(stretches, self._rare, strict=True)
            ]
        )
        self._shares = shares.cumsum() / shares.sum()

    def draw(self) -> Run:
        rng = self.rng
        which = min(int(np.searchsorted(self._shares, rng.random())), len(self.stretches) - 1)
        whole, rare = self.stretches[which], self._rare[which]
        atrial = np.isin(whole.targets, self._atrial)
        is_thinned = atrial.sum() >= 20 and rng.random() < 0.15
        beats = np.flatnonzero(mostly_atrial(atrial, rng)) if is_thinned else np.arange(len(whole))
        length = RUN if rng.random() < 0.7 else int(rng.integers(8, RUN))
        is_aimed = len(rare) and not is_thinned and rng.random() < 0.3
        middle = rng.choice(rare) if is_aimed else rng.integers(len(beats))
        first = int(np.clip(middle - rng.integers(length), 0, max(len(beats) - length, 0)))
        run = whole[beats[first : first + length]]
        if np.isin(run.targets, self._atrial).mean() > 0.9:  # nothing here tells it from exercise
            run.targets[:] = UNKNOWN
        if is_thinned:
            self._with_slow_sinus(run)
        elif rng.random() < 0.1:
            self._with_fibrillation(run)
        elif rng.random() < 0.3:
            self._with_changing_rate(run)
        if rng.random() < 0.15:
            self.with_ectopic_beats(run)
        if is_thinned or length < RUN or rng.random() < 0.15:
            run.by_itself()
        return run

    def _with_slow_sinus(self, run: Run) -> None:
        """Where atrial beats prevail, the sinus node is often slow."""
        delay = max(self.rng.uniform(-0.4, 0.8), 0) * self.rng.lognormal(0, 0.25, len(run))
        run.retimed(run.rows[:, BEFORE] + delay * np.isin(run.targets, self._sinus))

    def _with_changing_rate(self, run: Run) -> None:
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

    def _with_fibrillation(self, run: Run) -> None:
        """An episode in which conducted beats come irregularly, with a ripple for a P wave."""
        rng, rows, beats = self.rng, run.rows, np.arange(len(run))
        first, last = np.sort(rng.uniform(-0.7, 1.7, 2) * len(run))
        episode = (first <= beats) & (beats < last)
        during = episode & np.isin(run.targets, self._sinus)
        if np.isin(run.targets[episode], self._atrial).any() or during.sum() < max(
            0.7 * episode.sum(), min(20, len(run))
        ):
            return
        p_wave = _P_SHARE * (rows[during, WAVE].mean(axis=0))
        p_wave -= _P_SHARE * np.interp(TIMES, TIMES[[15, 40]], p_wave[[15, 40]])
        cycles = rng.uniform(4, 8, (during.sum(), 1)) * TIMES + rng.random((during.sum(), 1))
        rows[during, WAVE] += rng.uniform(0, 0.05) * np.sin(2 * np.pi * cycles) - p_wave
        change = rng.normal(rng.uniform(-0.5, 0), rng.uniform(0.11, 0.3), len(run))
        run.retimed(rows[:, BEFORE] + change * during)
        run.fibrillating[episode] = 1

    def with_ectopic_beats(self, run: Run) -> None:
        """Make a few sinus beats atrial, or put another patient's ventricular beats among them."""
        rng, rows = self.rng, run.rows
        is_ventricular = bool(self._donors) and rng.random() < 0.6
        free = np.isin(run.targets, self._sinus) & (is_ventricular | (run.fibrillating != 1))
        chosen = 1 + np.flatnonzero(free[:-2] & free[1:-1] & free[2:])
        chosen = chosen[(chosen % 2 == 0) & (rng.random(len(chosen)) < rng.uniform(0.15, 0.9) ** 2)]
        if not len(chosen) or not (is_ventricular or len(self._atrial)):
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
            run.targets[chosen] = self._atrial[0]
        run.retimed(before)
        if is_ventricular:
            donor = self._donors[rng.integers(len(self._donors))]
            taken = donor[rng.integers(len(donor), size=count)]
            own_noise = (rows[:, WAVE] - rows[:, USUAL])[chosen - 1] * np.abs(TIMES / 0.15).clip(
                0, 0.6
            )
            gain = rng.choice([-1, 1]) * rng.lognormal(0.1, 0.25)
            rows[chosen, WAVE] = gain * taken.rows[:, WAVE] + own_noise
            run.targets[chosen] = taken.targets

    def through_a_device(self, run: Run, noisy_share: float, liberty: float = 1) -> None:
        """Another pace, band, gain, polarity and noise. Less ``liberty`` keeps the rhythm truer."""
        rng, rows, count = self.rng, run.rows, len(run)
        width = rng.normal(0, 0.09 * liberty)
        mapping = np.sinc((TIMES * np.exp(-width) - TIMES[:, None]) * row.RATE)
        gains = np.full(len(_HERTZ), rng.choice([-1, 1]) * rng.lognormal(0, 0.15), complex)
        if rng.random() < 0.3:
            gains /= 1 + (_HERTZ / rng.uniform(18, 45)) ** 4
        if rng.random() < 0.25 * liberty:
            gains *= 1j * _HERTZ / (1j * _HERTZ + rng.uniform(0.2, 2.5))
        mapping = np.fft.irfft(np.fft.rfft(mapping) * gains, POINTS).astype(np.float32)
        waves, usual = rows[:, WAVE] @ mapping, rows[:, USUAL] @ mapping
        if rng.random() < 0.3:  # a peak that is placed a little early or late
            waves += rng.normal(0, 0.3, (count, 1)) * np.gradient(waves, axis=1)
        if rng.random() < noisy_share:
            kind = str(rng.choice(list(_MIXTURE), p=list(_MIXTURE.values())))
            noise = self.noise.windows(kind, count, POINTS, rng)
            noise -= noise.mean(axis=1, keepdims=True)
            course = np.interp(np.arange(count) / 6, np.arange(RUN), rng.normal(0, 0.8, RUN))
            level = np.exp(rng.uniform(np.log(0.008), np.log(0.09)) + course)[:, None]
            waves += level * noise / (noise.std() + 1e-9)
        rows[:, WAVE], rows[:, USUAL] = waves, usual
        timing = rows[:, BEFORE : row.STRETCH]
        depth, middle = rng.lognormal(0, 0.12 * liberty), rows[:, [row.MEDIAN]]
        timing[:] = middle + depth * (timing - middle) + liberty * (width + rng.normal(0, 0.08))
