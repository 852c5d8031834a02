"""A saved EEG model, and how recordings must be read and epoched for it."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from physioprior._utils.console import log_warnings
from physioprior._utils.errors import InputError, format_list
from physioprior.cli.arguments import ModelArgs
from physioprior.io.channels import numbered_names
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.opening import open_recording
from physioprior.io.recording import EpochedRecording, Recording
from physioprior.io.trials.epoching import apply_montage, check_has_eeg, montage_channels
from physioprior.models.devices import resolve_device
from physioprior.models.eeg import EEGClassifier
from physioprior.models.model_file import damaged_model_error
from physioprior.signals.electrodes import is_scalp_site, site_name, standard_names
from physioprior.signals.trials import Trials

_DIGEST_SAMPLES = 32  # at the start of a trial. Model files store the digests, so this is fixed.


@dataclass(frozen=True)
class LoadedModel:
    model: EEGClassifier
    path: Path
    args: ModelArgs
    program: str  # the command of the model's package, such as pa-tcnet
    events: Mapping[str, str] | None  # cue → class, as in training
    tmin: float  # the training window, in seconds from the cue
    tmax: float

    @classmethod
    def load(cls, estimator_class: type[EEGClassifier], path: Path, args: ModelArgs) -> Self:
        """A model that was fitted in Python stores no events, and its window starts at the cue."""
        with log_warnings():
            model = estimator_class.load(path).set_params(device=str(resolve_device(args.device)))
        front_end, config = model.front_end_, model._recording_config
        try:
            duration = front_end.n_times / front_end.preprocessing.sfreq
            tmin = float(config.tmin or 0)
            tmax = float(duration if config.tmax is None else config.tmax)
            events = {str(cue): str(label) for cue, label in dict(config.events or {}).items()}
        except (TypeError, ValueError) as error:
            raise damaged_model_error(path, error) from error
        program = estimator_class.__module__.partition(".")[0].replace("_", "-")
        return cls(model, path, args, program, events or None, tmin, tmax)

    @property
    def has_class_per_file(self) -> bool:
        """Whether the model was trained with ``--labels``, where a recording holds one class."""
        return self.model._recording_config.learned_from is not None and self.events is None

    @property
    def trial_seconds(self) -> float:
        return self.tmax - self.tmin

    def open_recording(self, path: Path, sfreq: float | None, markers: str | None) -> Recording:
        """Without ``markers``, use those of the training files if this file has them."""
        saved_markers = self.model._recording_config.markers
        if markers or not saved_markers:
            return open_recording(path, sfreq, markers or None)
        return open_recording(path, sfreq, str(saved_markers)).ignore_absent_markers()

    def match_channels(self, recording: Recording) -> Sequence[str]:
        """Name the recording's channels by a given or saved montage, and return those to read."""
        check_has_eeg(recording)
        config, front_end = self.model._recording_config, self.model.front_end_
        is_ecg = config.is_ecg or ()
        if len(is_ecg) == len(recording.eeg):  # a stream has no samples yet that could show an ECG
            pairs = zip(recording.eeg, is_ecg, strict=True)
            recording.eeg = [name for name, is_excluded in pairs if not is_excluded]
        is_unnamed = not any(map(is_scalp_site, recording.eeg))
        if self.args.montage:
            apply_montage(recording, self.args.montage)
        elif is_unnamed and config.montage and montage_channels(recording, len(config.montage)):
            apply_montage(recording, [str(name) for name in config.montage])
            recording.note(
                f"its channels are taken for {format_list(config.montage)}, as in the calibration."
            )
        elif is_unnamed and any(map(site_name, front_end.ch_names or ())):
            raise InputError(
                f"Its channels have no names of electrodes: {format_list(recording.eeg, 8)}. Give "
                "those, in this order, as in --montage C3,Cz,C4."
            )
        if self.model._takes_any_montage:
            return list(recording.montage) or standard_names(recording.eeg)
        return front_end.ch_names or numbered_names(front_end.n_chans)

    def resolve_events(self, given: Mapping[str, str] | None) -> Mapping[str, str] | None:
        """Cue → class. A cue that is given without a class keeps the one it had in training."""
        if not given:
            return self.events
        trained = EpochSpec(self.events)
        return {
            cue: (trained.label(cue) or label) if cue == label else label
            for cue, label in given.items()
        }

    def window_for(self, recording: Recording) -> tuple[float, float]:
        """Return ``tmin`` and ``tmax``.

        A model that accepts any window reads epochs from the cue, or from their start if later.
        """
        if not (self.model._takes_any_montage and isinstance(recording, EpochedRecording)):
            return self.tmin, self.tmax
        epoch_start = recording.tmin or 0.0
        epoch_end = epoch_start + recording.n_samples / recording.sfreq
        tmin = max(epoch_start, 0.0)
        return tmin, min(epoch_end, tmin + self.trial_seconds)

    def has_learned_from(self, trials: Trials) -> bool:
        digests = self.model._recording_config.learned_from or ()
        return bool(digests) and not set(digests).isdisjoint(map(trial_digest, trials.signals))


def trial_digests(files: Iterable[Trials], channels: Sequence[str]) -> list[str]:
    return [trial_digest(trial) for trials in files for trial in trials.pick(channels).signals]


def trial_digest(trial: Any) -> str:
    """Hash a trial of shape (channels, samples), independently of the order of its channels."""
    return hashlib.sha256(np.sort(trial[:, :_DIGEST_SAMPLES], axis=0).tobytes()).hexdigest()[:16]
