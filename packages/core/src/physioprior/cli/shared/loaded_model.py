"""A saved EEG model, and how it wants recordings to be cut."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from physioprior._utils.console import say_notes
from physioprior._utils.errors import InputError, collect_warnings, format_list
from physioprior.io.channels import numbered_names
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.opening import open_recording
from physioprior.io.recording import EpochedRecording, Recording
from physioprior.io.trials.epoching import apply_montage, check_has_eeg, montage_channels
from physioprior.models.devices import resolve_device
from physioprior.models.eeg import EEGClassifier
from physioprior.models.model_file import damaged_model_error
from physioprior.signals.electrodes import electrode, is_scalp_site, standard_names
from physioprior.signals.trials import Trials


@dataclass(frozen=True)
class LoadedModel:
    """``cut`` is the model's own, and has both ends of its window."""

    model: EEGClassifier
    path: Path
    cut: EpochSpec
    montage: Sequence[str] | None  # the user's names for the EEG channels, in order
    command: str  # of the model's package
    name: str  # as --model gave it

    @classmethod
    def of(
        cls,
        kind: type[EEGClassifier],
        path: Path,
        device: str,
        montage: Sequence[str] | None,
        name: str,
    ) -> Self:
        """A model that was fitted in Python knows no events, and its window starts at them."""
        with collect_warnings() as notes:
            model = kind.load(path).set_params(device=str(resolve_device(device)))
        say_notes(notes)
        front, saved = model.front_end_, model._recording
        try:
            tmin = float(saved.tmin or 0)
            tmax = float(
                front.n_times / front.preprocessing.sfreq if saved.tmax is None else saved.tmax
            )
            events = {str(cue): str(label) for cue, label in dict(saved.events or {}).items()}
        except (TypeError, ValueError) as error:
            raise damaged_model_error(path, error) from error
        command = kind.__module__.partition(".")[0].replace("_", "-")
        return cls(model, path, EpochSpec(events or None, tmin, tmax), montage, command, name)

    @property
    def has_class_per_file(self) -> bool:
        """Whether it learned with --labels, so that a recording holds one class."""
        return self.model._recording.learned_from is not None and self.cut.events is None

    @property
    def seconds(self) -> float:
        assert self.cut.tmin is not None
        assert self.cut.tmax is not None
        return self.cut.tmax - self.cut.tmin

    def opened(self, path: Path, sfreq: float | None, markers: str | None) -> Recording:
        usual = self.model._recording.markers
        recording = open_recording(path, sfreq, markers or (str(usual) if usual else None))
        return recording.without_absent_markers() if usual and not markers else recording

    def channels_of(self, recording: Recording) -> Sequence[str]:
        """Those that the model reads. It names the recording's as ``--montage`` does, or did."""
        check_has_eeg(recording)
        is_ecg = self.model._recording.is_ecg or ()
        if len(is_ecg) == len(recording.eeg):  # a stream has no samples yet that could show it
            recording.eeg = [n for n, ecg in zip(recording.eeg, is_ecg, strict=True) if not ecg]
        usual = self.model._recording.montage or ()
        is_nameless = not any(map(is_scalp_site, recording.eeg))
        if self.montage:
            apply_montage(recording, self.montage)
        elif is_nameless and usual and montage_channels(recording, len(usual)):
            apply_montage(recording, [str(name) for name in usual])
            recording.note(
                f"its channels are taken for {format_list(usual)}, as in the calibration."
            )
        elif is_nameless and self._needs_sites:
            raise InputError(
                f"Its channels have no names of electrodes: {format_list(recording.eeg, 8)}. Give "
                "those, in this order, as in --montage C3,Cz,C4."
            )
        if self.model._takes_any_montage:
            return list(recording.sites) or standard_names(recording.eeg)
        return self.model.front_end_.ch_names or numbered_names(self.model.front_end_.n_chans)

    @property
    def _needs_sites(self) -> bool:
        return any(map(electrode, self.model.front_end_.ch_names or ()))

    def events(self, given: Mapping[str, str] | None) -> Mapping[str, str] | None:
        """One that is given without a class keeps the class that the model knows for it."""
        if not given:
            return self.cut.events
        return {n: (self.cut.label(n) or c) if n == c else c for n, c in given.items()}

    def cut_for(self, recording: Recording, events: Mapping[str, str] | None) -> EpochSpec:
        """A model that takes any window reads epochs from the cue, or their start, on."""
        cut = replace(self.cut, events=self.events(events))
        if not (self.model._takes_any_montage and isinstance(recording, EpochedRecording)):
            return cut
        first = recording.tmin or 0.0
        last, start = first + recording.samples / recording.sfreq, max(first, 0.0)
        return replace(cut, tmin=start, tmax=min(last, start + self.seconds))

    def has_learned_from(self, trials: Trials) -> bool:
        known = self.model._recording.learned_from or ()
        return bool(known) and not set(known).isdisjoint(map(trial_digest, trials.signals))


def trial_digests(files: Iterable[Trials], channels: Sequence[str]) -> list[str]:
    return [trial_digest(trial) for trials in files for trial in trials.pick(channels).signals]


def trial_digest(trial: Any) -> str:
    """Of a trial (channels, samples), from which nothing of it can be had. Order plays no part."""
    return hashlib.sha256(np.sort(trial[:, :32], axis=0).tobytes()).hexdigest()[:16]
