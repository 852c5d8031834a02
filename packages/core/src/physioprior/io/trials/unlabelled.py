"""Finding the windows of an EEG file that a model predicts, or adapts to without labels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events
from physioprior.io.channels import numbered_names
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.limits import check_value_count
from physioprior.io.recording import EpochedRecording, Recording
from physioprior.io.trials.cues import IN_BAD_SPANS, CueWindows, find_cues, no_cues_error
from physioprior.io.trials.epoching import (
    TimedTrials,
    WindowBatch,
    check_has_eeg,
    cut_in_order,
    cut_trials,
    selectable_channels,
)
from physioprior.io.trials.labelled import with_subject
from physioprior.signals.identifiers import UNKNOWN_SUBJECT
from physioprior.signals.trials import Trials

_MIN_SAMPLED_TRIALS = 64  # however large they are


class TrialWindows(CueWindows):
    """Where a model's trials lie in a recording. ``channels`` are the model's names for them."""

    def batches(self, max_values: int) -> Iterator[WindowBatch]:
        """Read every window, in order, however bad its signal is."""
        for batch in cut_in_order(self._with_file_names(), max_values):
            yield replace(batch, trials=replace(batch.trials, ch_names=self.channels))

    def read_all(self) -> TimedTrials:
        """Read the trials that have a signal, without labels and without a subject."""
        timed = cut_trials(self._with_file_names())
        trials = replace(timed.trials.unlabelled(), ch_names=self.channels)
        return replace(timed, trials=with_subject(trials, UNKNOWN_SUBJECT, "1"))

    def _with_file_names(self) -> CueWindows:
        return replace(self, channels=recording_channel_names(self.recording, self.channels))

    def sample(self, max_values: int) -> Trials:
        """Read as many trials as fit, at random: every n-th could be of a single class."""
        n_trials = max(max_values // (len(self.channels) * self.length), _MIN_SAMPLED_TRIALS)
        rows = np.random.default_rng(0).permutation(len(self.cues.names))[:n_trials]
        return replace(self, cues=self.cues[np.sort(rows)]).read_all().trials


def all_windows(
    recording: Recording, epoch_spec: EpochSpec, channels: Sequence[str], step: float | None = None
) -> TrialWindows:
    """Return every epoch, or windows that slide by ``step`` seconds, by default their length."""
    check_has_eeg(recording)
    offset, length = recording.window(epoch_spec)
    if isinstance(recording, EpochedRecording):
        return TrialWindows(recording, epoch_spec, channels, recording.epochs, offset, length)
    stride = length if step is None else max(step * recording.sfreq, 1)
    n_windows = int(max(recording.n_samples - length, 0) // stride) + 1
    check_value_count(n_windows * length)
    starts = Events("", "", np.arange(n_windows) * stride / recording.sfreq, [""] * n_windows)
    return TrialWindows(recording, epoch_spec, channels, starts, 0, length)


def spec_for_epochs(recording: Recording, epoch_spec: EpochSpec) -> EpochSpec:
    """Epochs that are as long as a model's window are taken whole, whatever their times say."""
    assert epoch_spec.tmin is not None
    assert epoch_spec.tmax is not None
    length = (epoch_spec.tmax - epoch_spec.tmin) * recording.sfreq
    if isinstance(recording, EpochedRecording) and abs(recording.n_samples - length) <= 1:
        return EpochSpec(epoch_spec.events)
    return epoch_spec


def find_windows(
    recording: Recording,
    epoch_spec: EpochSpec,
    channels: Sequence[str],
    *,
    strict: bool,
    step: float | None = None,
    drop_bad_spans: bool = False,
) -> TrialWindows:
    """Find windows like a model's training trials, which ``epoch_spec`` describes in full.

    Unless ``strict``, all epochs are taken, and a file without the cues gets sliding windows.
    Windows in the spans that the file marks as bad are dropped if a model will learn from them.
    """
    check_has_eeg(recording)
    spec = spec_for_epochs(recording, epoch_spec)
    is_epoched = isinstance(recording, EpochedRecording)
    wants_cues = spec.events is not None and step is None and (strict or not is_epoched)
    if wants_cues and (cues := find_cues(recording, spec)) is not None:
        if not is_epoched:  # one window for each onset
            cues = cues[np.unique(cues.onset_samples(recording.sfreq), return_index=True)[1]]
        windows = TrialWindows(recording, spec, channels, cues, *recording.window(spec))
    elif strict:
        raise no_cues_error(recording, spec)
    else:
        if wants_cues:
            wanted = " or ".join(spec.events or ())
            recording.note(f"it has no event {wanted}, so windows slide over it.")
        windows = all_windows(recording, spec, channels, step)
    if drop_bad_spans:
        return windows.without_bad_spans()
    if n_bad := windows.overlaps_bad_spans().sum():
        recording.note(f"kept {format_count(n_bad, 'trial')} {IN_BAD_SPANS}.")
    return windows


def recording_channel_names(recording: Recording, channels: Sequence[str]) -> Sequence[str]:
    """Return the names to read for a model's ``channels``. Unnamed ones are matched in order."""
    file_is_unnamed = all(name.isdecimal() for name in recording.eeg)
    model_is_unnamed = all(name.isdecimal() for name in channels)
    if recording.montage or not (file_is_unnamed or model_is_unnamed):
        return channels
    numbers = numbered_names(len(channels))
    if file_is_unnamed and model_is_unnamed:
        # Columns keep their numbers where one is dead, or where the model was fitted on a few.
        by_number = set(recording.eeg) <= set(channels) or list(channels) != numbers
        if by_number and set(channels) <= set(selectable_channels(recording)):
            return channels
    elif file_is_unnamed and [re.sub(r"^\D*", "", name) for name in channels] != numbers:
        raise InputError(
            "Its channels have no names, and the model's are matched by name. Add a header, or a "
            "variable ch_names."
        )
    if len(recording.eeg) != len(channels):
        raise InputError(
            f"It has {len(recording.eeg)} channels, and the model has {len(channels)} without "
            "names. Give it the same ones, in the same order."
        )
    if file_is_unnamed != model_is_unnamed:
        recording.note("its channels or the model's have no names, so they are matched in order.")
    return recording.eeg
