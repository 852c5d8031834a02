"""Matching a stream's channels and unit to a model, by the same rules as for files."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from physioprior.io.limits import resolve_sfreq
from physioprior.io.recording import InMemoryRecording, Recording, volts_per
from physioprior.io.source import Source
from physioprior.io.trials.epoching import (
    match_channels,
    microvolt_gains,
    with_missing_marked,
    zero_gapped_channels,
)
from physioprior.io.trials.unlabelled import recording_channel_names
from physioprior.live.listener import Connected
from physioprior.signals.arrays import BoolArray, Float32Array
from physioprior.signals.trials import Trials
from physioprior.signals.units import is_plausible


class StreamChannels:
    """``select`` returns the model's channels for a recording. ``sfreq`` is from ``--sfreq``."""

    def __init__(
        self, stream: Connected, select: Callable[[Recording], Sequence[str]], sfreq: float | None
    ) -> None:
        self.sfreq, channels = resolve_sfreq(stream.sfreq or None, sfreq), stream.channels
        no_signal = [np.zeros(1, np.float32)] * len(channels)
        recording = InMemoryRecording(Source(Path("stream")), channels, no_signal, self.sfreq)
        self._recording = recording
        self.names = select(recording)  # as the model names them
        self._eeg = match_channels(recording, recording_channel_names(recording, self.names))
        self.rows = [recording.channel_index[name] for name in (*self._eeg, *recording.eog)]
        units = [channels[row].unit for row in self.rows]
        self._volts_per_unit = np.array([[volts_per(unit)] for unit in units], np.float32)
        self._gains: Float32Array | None = None

    def to_trials(self, windows: Sequence[Float32Array]) -> tuple[Trials, BoolArray]:
        """Convert windows (``rows``, samples) to trials in µV, and mark their channels with gaps.

        If the stream's unit is missing or implausible, the first windows with a signal decide it.
        """
        volts, gains = np.stack(windows) * self._volts_per_unit, self._gains
        if gains is None:
            known = zero_gapped_channels(volts)
            gains = microvolt_gains(known, self._eeg, self._recording)
            amplitudes = (known.std(axis=2, dtype=float) * gains)[:, : len(self._eeg)]
            self._gains = gains if is_plausible(amplitudes) else None
        trials, is_missing = with_missing_marked(volts, gains, self._eeg, self._recording)
        return replace(trials, ch_names=self.names), is_missing
