"""From a stream's chunks to the windows that ``predict --step`` would cut from its recording."""

import math
from dataclasses import dataclass, field

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array

BREAK = 0.2  # s of lost signal that no window may span

_MEMORY = 10.0  # s of time stamps from which their jitter is judged


@dataclass(frozen=True, eq=False)
class Window:
    end: float  # s since the first sample
    values: Float32Array  # (channels, samples)


@dataclass
class Cuts:
    windows: list[Window] = field(default_factory=list)
    gaps: list[tuple[float, float]] = field(default_factory=list)  # each one's start and length, s


class SlidingWindows:
    """It holds less than a window between calls. Its clock counts samples, and those of breaks."""

    def __init__(self, channels: int, sfreq: float, length: int, step: float) -> None:
        self._sfreq, self._length, self._stride = sfreq, length, max(step * sfreq, 1)
        self._held = np.empty((channels, 0), np.float32)
        self._count = 0  # the clock, in samples
        self._next = 0  # the number of the next window
        self._stamps = np.empty(0)

    @property
    def seconds(self) -> float:
        return self._count / self._sfreq

    def feed(self, samples: Float32Array, stamps: Float64Array) -> Cuts:
        """``samples`` is (channels, samples), and ``stamps`` has their times in seconds."""
        cuts, lost, done = Cuts(), self._lost_before(stamps), 0
        for row in np.flatnonzero(lost).tolist():
            cuts.gaps.append((self.seconds + (row - done) / self._sfreq, lost[row]))
            if lost[row] >= BREAK:
                cuts.windows += self._add(samples[:, done:row])
                self._held, done = self._held[:, :0], row
                self._count += round(lost[row] * self._sfreq)
                self._next = max(self._next, math.ceil((self._count - 0.5) / self._stride))
                self._next += self._start() < self._count
        cuts.windows += self._add(samples[:, done:])
        return cuts

    def _start(self) -> int:
        # By way of seconds, as in a file, so that half samples round alike
        return round(self._next * self._stride / self._sfreq * self._sfreq)

    def _add(self, samples: Float32Array) -> list[Window]:
        held, windows = np.concatenate([self._held, samples], axis=1), []
        self._count += samples.shape[1]
        first = self._count - held.shape[1]
        while (end := self._start() + self._length) <= self._count:
            windows.append(Window(end / self._sfreq, held[:, self._start() - first : end - first]))
            self._next += 1
        self._held = held[:, self._start() - first :].copy()
        return windows

    def _lost_before(self, stamps: Float64Array) -> Float64Array:
        """The seconds that are missing before each sample.

        Samples that were only held up are followed by ones that catch up. So how far the stamps
        have lately gained on the nominal rate is their jitter, and a loss is a larger jump.
        """
        recent = np.concatenate([self._stamps, np.nan_to_num(stamps)])
        self._stamps = recent[-round(_MEMORY * self._sfreq) :]
        delays = recent - np.arange(len(recent)) / self._sfreq
        jitter = np.max(np.maximum.accumulate(delays) - delays)
        jumps = np.diff(delays, prepend=delays[0])[-len(stamps) :]
        return np.where(jumps > 0.75 / self._sfreq + 1.5 * jitter, jumps, 0)
