"""Reading the files that ``fit`` and ``calibrate`` learn from, and recording how they were read."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from physioprior._utils.errors import AlreadyReported
from physioprior.cli.shared.file_loop import FileLoop
from physioprior.io.recording import Recording
from physioprior.io.trials.reader import TrialReader
from physioprior.models.recording_config import RecordingConfig
from physioprior.signals.trials import Trials


class FileTrials(NamedTuple):
    recording: Recording
    trials: Trials
    tmin: float  # their start, in seconds from the cue; 0 for sliding windows


class TrainingFiles:
    """A file that fails is reported and left out. ``loop.finish`` then sets the exit status."""

    def __init__(self, reading: TrialReader, read: Callable[[Path], FileTrials]) -> None:
        self._reading, self.loop = reading, FileLoop()
        self._tmin, self._is_ecg = 0.0, list[bool]()  # of the last file

        def trials_of(path: Path) -> Trials:
            recording, trials, self._tmin = read(path)
            if not reading.channels:
                self._is_ecg = [name not in recording.eeg for name in recording.maybe_eeg]
            return trials

        self.trials = dict(self.loop.each(reading.files, trials_of))
        if not self.trials:
            raise AlreadyReported

    def config(
        self, earlier: RecordingConfig, events: Mapping[str, str] | None, joined: Trials
    ) -> RecordingConfig:
        """``earlier`` gives what these files leave open."""
        return replace(
            earlier,
            events=events,
            tmin=self._tmin,
            tmax=self._tmin + joined.shape[2] / joined.sfreq,
            markers=self._reading.markers or earlier.markers,
            is_ecg=self._is_ecg if any(self._is_ecg) else earlier.is_ecg,
        )
