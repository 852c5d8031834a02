"""Reading the files that ``fit`` and ``calibrate`` learn from, and recording how they were read."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from physioprior._utils.console import show
from physioprior._utils.errors import AlreadyReported, InputError, format_list
from physioprior.cli.arguments import TrainingArgs
from physioprior.cli.shared.file_loop import FileLoop
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.io.bids import expand_folders
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import ContinuousRecording, Recording
from physioprior.io.trials.cues import describe_events
from physioprior.io.trials.epoching import describe_excluded, match_channels
from physioprior.io.trials.labelled import with_subject
from physioprior.io.trials.reader import TrialReader
from physioprior.io.trials.unlabelled import find_windows, recording_channel_names, spec_for_epochs
from physioprior.models.recording_config import RecordingConfig
from physioprior.signals.electrodes import standard_names
from physioprior.signals.trials import Trials


def make_reader(args: TrainingArgs) -> TrialReader:
    files, spec = expand_folders(args.files), EpochSpec(args.events, args.tmin, args.tmax)
    return TrialReader(
        files, spec, args.labels, args.channels, args.sfreq, args.markers, args.subjects
    )


class TrainingFiles:
    """Reads each file's trials for ``fit``, and prints what is in the file."""

    def __init__(self, reader: TrialReader) -> None:
        self.loop, self._reader = FileLoop(), reader
        # These describe the last file that was read.
        self._tmin = 0.0  # s from a cue to the start of its trial
        self._is_ecg: list[bool] = []
        self._channel_summary = ""

    def read(self) -> dict[Path, Trials]:
        """A file that fails is reported and left out. ``loop.finish`` then sets the exit status."""
        trials_by_file = dict(self.loop.process(self._reader.files, self._read_file))
        if not trials_by_file:
            raise AlreadyReported
        return trials_by_file

    def updated_config(
        self, config: RecordingConfig, events: Mapping[str, str] | None, data: Trials
    ) -> RecordingConfig:
        """Record in a copy of ``config`` how ``data`` were read."""
        return replace(
            config,
            events=events,
            tmin=self._tmin,
            tmax=self._tmin + data.shape[2] / data.sfreq,
            markers=self._reader.markers or config.markers,
            is_ecg=self._is_ecg if any(self._is_ecg) else config.is_ecg,
        )

    def _read_file(self, path: Path) -> Trials:
        recording, trials, tmin = self._open_and_epoch(path)
        has_sliding_windows = self._reader.labels and isinstance(recording, ContinuousRecording)
        self._tmin = 0.0 if has_sliding_windows else tmin
        if not self._reader.channels:
            self._is_ecg = [name not in recording.eeg for name in recording.eeg_candidates]
        return trials

    def _open_and_epoch(self, path: Path) -> tuple[Recording, Trials, float]:
        """Return the recording, its trials, and their start in seconds from the cue."""
        reader = self._reader
        recording = reader.open(path)
        trials = reader.read_trials_from(path, recording)
        offset, _ = recording.window(reader.epoch_spec)

        show(f"{path}: {recording.sfreq:g} Hz. Events: {describe_events(recording) or 'none'}.")
        used = match_channels(recording, reader.channels) if reader.channels else recording.eeg
        summary = f"  EEG channels: {format_list(trials.ch_names or (), 128)}."
        if excluded := recording.exclusion_reasons(used):
            summary += f" Left out: {describe_excluded(excluded)}; {len(excluded)} in all."
        if summary != self._channel_summary:
            show(summary)
        self._channel_summary = summary
        return recording, trials, offset / recording.sfreq


class CalibrationFiles(TrainingFiles):
    """Reads each file's trials for ``calibrate``. The model supplies what the flags leave open."""

    def __init__(self, reader: TrialReader, loaded: LoadedModel, unlabelled: bool) -> None:
        super().__init__(reader)
        self._loaded, self._unlabelled = loaded, unlabelled
        self.cues: list[str] = []  # the event of each unlabelled trial
        # Cue → class: from --events, from the model, or else cues that are named like its classes
        self.events = None if reader.labels else loaded.resolve_events(reader.epoch_spec.events)
        if not (self.events or reader.labels or unlabelled):
            self.events = {str(label): str(label) for label in loaded.model.classes_}

    def _open_and_epoch(self, path: Path) -> tuple[Recording, Trials, float]:
        reader, loaded, requested = self._reader, self._loaded, self._reader.epoch_spec
        recording = loaded.open_recording(path, reader.sfreq, reader.markers)
        model_tmin, tmax = loaded.window_for(recording)
        tmin = model_tmin if requested.tmin is None else requested.tmin
        if not loaded.model._takes_any_montage:  # the trial length is fixed, so the end moves too
            tmax += tmin - model_tmin
        spec = EpochSpec(self.events, tmin, tmax if requested.tmax is None else requested.tmax)
        channels = loaded.match_channels(recording)
        if reader.channels:
            channels = standard_names(reader.channels)

        if self._unlabelled:
            strict = bool(requested.events)
            spans = find_windows(recording, spec, channels, strict=strict, drop_bad_spans=True)
            windows = spans.read_all()
            self.cues += windows.cues.names
            return recording, with_subject(windows.trials, reader.subject_of[path], "1"), tmin

        names = recording_channel_names(recording, channels)
        reader = replace(reader, epoch_spec=spec_for_epochs(recording, spec), channels=names)
        try:
            trials = reader.read_trials_from(path, recording)
        except InputError as error:
            if recording.event_sources:
                raise
            raise InputError(f"{error} Or pass --unlabelled.") from error
        return recording, replace(trials, ch_names=channels), tmin
