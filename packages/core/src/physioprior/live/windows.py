"""Cutting a stream's chunks into the windows that ``predict --step`` would cut from a file."""

import math
from typing import NamedTuple

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array

BREAK_SECONDS = 0.2  # a gap this long is a break, which no window may span

_JITTER_HISTORY_SECONDS = 10.0  # of time stamps, from which their jitter is estimated
# A jump in the time stamps is a gap if it exceeds this many samples plus this many times the
# jitter. Both are heuristics.
_GAP_SAMPLES, _GAP_JITTERS = 0.75, 1.5

Gap = tuple[float, float]  # its start and its duration, in seconds


class Window(NamedTuple):
    end: float  # s since the first sample
    values: Float32Array  # (channels, samples)


class SlidingWindows:
    """Cuts windows of ``length`` samples every ``step`` seconds, and buffers less than one."""

    def __init__(self, n_channels: int, sfreq: float, length: int, step: float) -> None:
        self._sfreq, self._length, self._stride = sfreq, length, max(step * sfreq, 1)
        self._buffer = np.empty((n_channels, 0), np.float32)
        self._n_samples = 0  # so far, including those that were lost in breaks
        self._next_window = 0  # its number
        self._timestamps = np.empty(0)  # the most recent ones

    @property
    def seconds(self) -> float:
        return self._n_samples / self._sfreq

    def feed(
        self, samples: Float32Array, timestamps: Float64Array
    ) -> tuple[list[Window], list[Gap]]:
        """Add ``samples`` (channels, samples), which have ``timestamps`` in seconds."""
        lost = self._seconds_lost(timestamps)
        windows, gaps, n_added = [], [], 0
        for index in np.flatnonzero(lost).tolist():
            gaps.append((self.seconds + (index - n_added) / self._sfreq, lost[index]))
            if lost[index] >= BREAK_SECONDS:
                windows += self._append(samples[:, n_added:index])
                n_added = index
                self._skip(round(lost[index] * self._sfreq))
        return windows + self._append(samples[:, n_added:]), gaps

    def _next_start(self) -> int:
        # Converted to seconds and back, as for a file, so that half samples round alike
        return round(self._next_window * self._stride / self._sfreq * self._sfreq)

    def _skip(self, n_lost: int) -> None:
        """Drop the buffer, and move on to the first window that starts after the break."""
        self._buffer = self._buffer[:, :0]
        self._n_samples += n_lost
        first_after_break = math.ceil((self._n_samples - 0.5) / self._stride)
        self._next_window = max(self._next_window, first_after_break)
        self._next_window += self._next_start() < self._n_samples

    def _append(self, samples: Float32Array) -> list[Window]:
        buffer, windows = np.concatenate([self._buffer, samples], axis=1), []
        self._n_samples += samples.shape[1]
        offset = self._n_samples - buffer.shape[1]  # of the buffer in the stream
        while (end := self._next_start() + self._length) <= self._n_samples:
            values = buffer[:, self._next_start() - offset : end - offset]
            windows.append(Window(end / self._sfreq, values))
            self._next_window += 1
        self._buffer = buffer[:, self._next_start() - offset :].copy()
        return windows

    def _seconds_lost(self, timestamps: Float64Array) -> Float64Array:
        """The seconds that are missing before each sample.

        Samples that were only delayed are followed by ones that catch up. The largest recent
        catch-up therefore measures the jitter, and a gap is a jump that exceeds it.
        """
        recent = np.concatenate([self._timestamps, np.nan_to_num(timestamps)])
        self._timestamps = recent[-round(_JITTER_HISTORY_SECONDS * self._sfreq) :]
        delays = recent - np.arange(len(recent)) / self._sfreq
        jitter = np.max(np.maximum.accumulate(delays) - delays)
        jumps = np.diff(delays, prepend=delays[0])[-len(timestamps) :]
        return np.where(jumps > _GAP_SAMPLES / self._sfreq + _GAP_JITTERS * jitter, jumps, 0)
