"""Cutting a stream's chunks into the windows that ``predict`` would cut from a file."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array

BREAK_SECONDS = 0.2  # a gap this long is a break, which no window may span

_MARKER_DELAY_SECONDS = 30.0  # by which a marker may come after the end of its window
_JITTER_HISTORY_SECONDS = 10.0  # of time stamps, from which their jitter is estimated
# A jump in the time stamps is a gap if it exceeds this many samples plus this many times the
# jitter. Both are heuristics.
_GAP_SAMPLES, _GAP_JITTERS = 0.75, 1.5

Gap = tuple[float, float]  # its start and its duration, in seconds


class Window(NamedTuple):
    end: float  # s since the first sample
    values: Float32Array  # (channels, samples)


class _WindowCutter(ABC):
    """Finds the gaps in a stream's chunks, and passes the parts between its breaks on."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._n_samples = 0  # so far, including those that were lost in breaks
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
                windows += self._append(samples[:, n_added:index], timestamps[n_added:index])
                n_added = index
                self._n_samples += round(lost[index] * self._sfreq)
                self._start_anew()
        return windows + self._append(samples[:, n_added:], timestamps[n_added:]), gaps

    @abstractmethod
    def _append(self, samples: Float32Array, timestamps: Float64Array) -> list[Window]: ...

    @abstractmethod
    def _start_anew(self) -> None:
        """Drop what came before a break."""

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


class SlidingWindows(_WindowCutter):
    """Cuts windows of ``length`` samples every ``step`` seconds, and buffers less than one."""

    def __init__(self, n_channels: int, sfreq: float, length: int, step: float) -> None:
        super().__init__(sfreq)
        self._length, self._stride = length, max(step * sfreq, 1)
        self._buffer = np.empty((n_channels, 0), np.float32)
        self._next_window = 0  # its number

    def _next_start(self) -> int:
        # Converted to seconds and back, as for a file, so that half samples round alike
        return round(self._next_window * self._stride / self._sfreq * self._sfreq)

    def _start_anew(self) -> None:
        """Drop the buffer, and move on to the first window that starts after the break."""
        self._buffer = self._buffer[:, :0]
        first_after_break = math.ceil((self._n_samples - 0.5) / self._stride)
        self._next_window = max(self._next_window, first_after_break)
        self._next_window += self._next_start() < self._n_samples

    def _append(self, samples: Float32Array, timestamps: Float64Array) -> list[Window]:
        buffer, windows = np.concatenate([self._buffer, samples], axis=1), []
        self._n_samples += samples.shape[1]
        offset = self._n_samples - buffer.shape[1]  # of the buffer in the stream
        while (end := self._next_start() + self._length) <= self._n_samples:
            values = buffer[:, self._next_start() - offset : end - offset]
            windows.append(Window(end / self._sfreq, values))
            self._next_window += 1
        self._buffer = buffer[:, self._next_start() - offset :].copy()
        return windows


class CuedWindows(_WindowCutter):
    """Cuts one window of ``length`` samples for each cue, from ``offset`` samples after it."""

    def __init__(self, sfreq: float, length: int, offset: int) -> None:
        super().__init__(sfreq)
        self._length, self._offset = length, offset
        self._chunks = deque[tuple[Float32Array, Float64Array]]()
        self._n_buffered = 0
        self._cues: list[float] = []  # by the source's clock, in seconds
        self.n_missed = 0  # cues whose windows lie in a break, or came too long ago

    def add_cues(self, timestamps: Iterable[float]) -> list[Window]:
        """Return the windows that are already complete."""
        self._cues = sorted({*self._cues, *timestamps})
        return self._cut()

    def _start_anew(self) -> None:
        self._chunks.clear()
        self._n_buffered = 0

    def _append(self, samples: Float32Array, timestamps: Float64Array) -> list[Window]:
        if len(timestamps):
            self._chunks.append((samples, timestamps))
        self._n_samples += len(timestamps)
        self._n_buffered += len(timestamps)
        windows = self._cut()
        n_kept = self._length + abs(self._offset) + _MARKER_DELAY_SECONDS * self._sfreq
        while self._chunks and self._n_buffered - len(self._chunks[0][1]) >= n_kept:
            self._n_buffered -= len(self._chunks.popleft()[1])
        return windows

    def _cut(self) -> list[Window]:
        windows = []
        last_sample = (self._offset + self._length - 1.5) / self._sfreq  # s after a cue, at least
        while (
            self._cues and self._chunks and self._cues[0] + last_sample <= self._chunks[-1][1][-1]
        ):
            timestamps = np.concatenate([stamps for _, stamps in self._chunks])
            begin = self._cues[0] + self._offset / self._sfreq
            start = int(np.abs(timestamps - begin).argmin())
            if timestamps[0] - begin > 1 / self._sfreq:
                self.n_missed += 1
            elif start + self._length > len(timestamps):
                break
            else:
                samples = np.concatenate([values for values, _ in self._chunks], axis=1)
                end = self._n_samples - len(timestamps) + start + self._length
                windows.append(Window(end / self._sfreq, samples[:, start : start + self._length]))
            del self._cues[0]
        return windows
