"""Matching a stream's channels and unit to a model, by the same rules as for files."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from physioprior._utils.errors import format_list
from physioprior.io.limits import resolve_sfreq
from physioprior.io.recording import InMemoryRecording, Recording, volts_per
from physioprior.io.source import Source
from physioprior.io.trials.epoching import match_channels, microvolt_gains, to_microvolt_trials
from physioprior.io.trials.unlabelled import recording_channel_names
from physioprior.live.listener import Connected
from physioprior.signals.arrays import Float32Array
from physioprior.signals.trials import Trials
from physioprior.signals.units import PLAUSIBLE_MICROVOLTS


class StreamChannels:
    """``select`` returns the model's channels for a recording. ``sfreq`` is from ``--sfreq``."""

    def __init__(
        self, stream: Connected, select: Callable[[Recording], Sequence[str]], sfreq: float | None
    ) -> None:
        self.sfreq, channels = resolve_sfreq(stream.sfreq or None, sfreq), stream.channels
        no_signal = [np.zeros(1, np.float32)] * len(channels)
        recording = InMemoryRecording(Source(Path("stream")), channels, no_signal, self.sfreq)
        self._recording_config = recording
        self.names = select(recording)  # as the model names them
        self._eeg = match_channels(recording, recording_channel_names(recording, self.names))
        self.rows = [recording.channel_index[name] for name in (*self._eeg, *recording.eog)]
        units = [channels[row].unit for row in self.rows]
        self._volts_per_unit = np.array([[volts_per(unit)] for unit in units], np.float32)
        self._gains: Float32Array | None = None

    def find_fault(self, window: Float32Array) -> str | None:
        """Why a window of shape (``rows``, samples) cannot be used, or None if it can.

        If the stream's unit is missing or implausible, the first usable window decides it.
        """
        eeg = window[: len(self._eeg)]
        if (has_nan := ~np.isfinite(eeg).all(axis=1)).any():
            return f"missing values (NaN) in {format_list(np.array(self.names)[has_nan], 4)}"
        if not (is_active := np.ptp(eeg, axis=1) > 0).any():
            return "no signal on any channel"
        volts, gains = window[None] * self._volts_per_unit, self._gains
        if gains is None:
            gains = microvolt_gains(volts, self._eeg, self._recording_config)
        amplitudes = volts[0, : len(eeg)].std(axis=1, dtype=float) * gains[: len(eeg)]  # µV
        low, high = PLAUSIBLE_MICROVOLTS
        if not low <= np.median(amplitudes[is_active]) <= high:
            return "values that are not the size of EEG"
        self._gains = gains
        return None

    def to_trials(self, windows: Sequence[Float32Array]) -> Trials:
        """Convert windows that have no fault to trials in µV."""
        assert self._gains is not None
        volts = np.stack(windows) * self._volts_per_unit
        trials = to_microvolt_trials(volts, self._gains, self._eeg, self._recording_config)
        return replace(trials, ch_names=self.names)
