"""A stream's channels and unit, matched to a model by the rules for files."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from physioprior._utils.errors import format_list
from physioprior.io.limits import resolve_sfreq
from physioprior.io.recording import InMemoryRecording, Recording, volts_per
from physioprior.io.source import Source
from physioprior.io.trials.epoching import in_microvolts, match_channels, microvolt_gains
from physioprior.io.trials.unlabelled import recording_channel_names
from physioprior.live.listener import Connected
from physioprior.signals.arrays import Float32Array
from physioprior.signals.trials import Trials
from physioprior.signals.units import PLAUSIBLE_MICROVOLTS


class StreamChannels:
    """``wanted`` gives the model's channels. ``sfreq`` is the user's rate, if any."""

    def __init__(
        self, stream: Connected, wanted: Callable[[Recording], Sequence[str]], sfreq: float | None
    ) -> None:
        self.sfreq, channels = resolve_sfreq(stream.sfreq or None, sfreq), stream.channels
        empty = [np.zeros(1, np.float32)] * len(channels)
        self._recording = recording = InMemoryRecording(
            Source(Path("stream")), channels, empty, self.sfreq
        )
        self.channels = wanted(recording)
        self._names = match_channels(recording, recording_channel_names(recording, self.channels))
        self.rows = [recording.rows[name] for name in (*self._names, *recording.eyes)]
        self._volts = np.array([[volts_per(channels[row].unit)] for row in self.rows], np.float32)
        self._gains: Float32Array | None = None

    def fault(self, window: Float32Array) -> str | None:
        """Why a window (``rows``, samples) cannot be used.

        The first that can settles a unit which is missing, or cannot be right.
        """
        eeg = window[: len(self._names)]
        if (gaps := ~np.isfinite(eeg).all(axis=1)).any():
            return f"missing values (NaN) in {format_list(np.array(self.channels)[gaps], 4)}"
        if not np.ptp(eeg, axis=1).any():
            return "no signal on any channel"
        volts, gains = window[None] * self._volts, self._gains
        if gains is None:
            gains = microvolt_gains(volts, self._names, self._recording)
        spreads = volts[0, : len(eeg)].std(axis=1, dtype=float) * gains[: len(eeg)]
        low, high = PLAUSIBLE_MICROVOLTS
        if not low <= np.median(spreads[np.ptp(eeg, axis=1) > 0]) <= high:
            return "values that are not the size of EEG"
        self._gains = gains
        return None

    def trials(self, windows: Sequence[Float32Array]) -> Trials:
        """Windows without a fault, in µV."""
        assert self._gains is not None
        volts = np.stack(windows) * self._volts
        trials = in_microvolts(volts, self._gains, self._names, self._recording)
        return replace(trials, ch_names=self.channels)
