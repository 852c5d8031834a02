"""The windows of an EEG file that a model is fitted on, or asked about."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events
from physioprior.io.channels import numbered_names
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.limits import check_values
from physioprior.io.recording import ContinuousRecording, EpochedRecording, Recording
from physioprior.io.trials.cues import (
    IN_BAD_SPANS,
    find_cues,
    in_bad_spans,
    no_cues_error,
    outside_bad_spans,
)
from physioprior.io.trials.epoching import (
    TimedTrials,
    check_has_eeg,
    cut_in_batches,
    possible_eeg,
)
from physioprior.io.trials.labelled import with_subject
from physioprior.signals.identifiers import UNKNOWN_SUBJECT
from physioprior.signals.trials import Trials

_FEWEST_SAMPLED = 64  # trials, however large they are


def all_windows(
    recording: Recording, cut: EpochSpec, step: float | None
) -> tuple[Events, int, int]:
    """Every epoch, or sliding windows. Also their offset and length in samples."""
    check_has_eeg(recording)
    offset, length = recording.window(cut)
    if isinstance(recording, EpochedRecording):
        return recording.epochs, offset, length
    assert isinstance(recording, ContinuousRecording)
    stride = length if step is None else max(step * recording.sfreq, 1)
    count = int(max(recording.samples - length, 0) // stride) + 1
    check_values(count * length)
    return Events("", "", np.arange(count) * stride / recording.sfreq, [""] * count), 0, length


def spec_for_epochs(recording: Recording, cut: EpochSpec) -> EpochSpec:
    """Epochs that are as long as a model's window are taken whole, whatever their times say."""
    assert cut.tmin is not None
    assert cut.tmax is not None
    spare = recording.samples - (cut.tmax - cut.tmin) * recording.sfreq
    return (
        EpochSpec(cut.events)
        if isinstance(recording, EpochedRecording) and abs(spare) <= 1
        else cut
    )


@dataclass(frozen=True, eq=False)
class TrialWindows:
    """Where a model's trials lie in a recording. ``offset`` and ``length`` are in samples."""

    recording: Recording
    cut: EpochSpec
    channels: Sequence[str]  # as the model names them
    cues: Events
    offset: int
    length: int

    def batches(self, most_values: int | None = None) -> Iterator[TimedTrials]:
        """The trials, without labels and without a subject."""
        names = recording_channel_names(self.recording, self.channels)
        window = self.cues, self.offset, self.length
        for batch in cut_in_batches(self.recording, *window, names, most_values):
            trials = replace(batch.trials.unlabelled(), ch_names=self.channels)
            yield replace(batch, trials=with_subject(trials, UNKNOWN_SUBJECT, "1"))

    def whole(self) -> TimedTrials:
        (batch,) = self.batches()
        return batch

    def sample(self, most_values: int) -> Trials:
        """All trials, or as many as fit, at random: every n-th could be of a single class."""
        most = max(most_values // (len(self.channels) * self.length), _FEWEST_SAMPLED)
        rows = np.random.default_rng(0).permutation(len(self.cues.names))[:most]
        return replace(self, cues=self.cues[np.sort(rows)]).whole().trials


def find_windows(
    recording: Recording,
    cut: EpochSpec,
    channels: Sequence[str],
    *,
    strict: bool,
    step: float | None = None,
    to_learn: bool = False,
) -> TrialWindows:
    """Those of trials like a model's training trials, which ``cut`` describes in full.

    Unless ``strict``, epochs are all taken, and a file without ``cut.events`` gets sliding windows.
    Trials ``to_learn`` from leave out the spans that the file marks as bad.
    """
    check_has_eeg(recording)
    epoched, cut = isinstance(recording, EpochedRecording), spec_for_epochs(recording, cut)
    looks = cut.events is not None and step is None and (strict or not epoched)
    cues = find_cues(recording, cut) if looks else None
    if cues is not None:
        if not epoched:
            cues = cues[np.unique(np.round(cues.onsets * recording.sfreq), return_index=True)[1]]
        window = recording.window(cut)
    elif strict:
        raise no_cues_error(recording, cut)
    else:
        if looks:
            recording.note(
                f"it has no event {' or '.join(cut.events or ())}, so windows slide over it.",
            )
        cues, offset, length = all_windows(recording, cut, step)
        window = offset, length
    if to_learn:
        cues = outside_bad_spans(recording, cut, cues, *window)
    elif (bad := in_bad_spans(recording, cut, cues, *window)).any():
        recording.note(f"kept {format_count(bad.sum(), 'trial')} {IN_BAD_SPANS}.")
    return TrialWindows(recording, cut, channels, cues, *window)


def recording_channel_names(recording: Recording, channels: Sequence[str]) -> Sequence[str]:
    """Where either side has no names, channels are matched by their order."""
    nameless = [all(name.isdecimal() for name in names) for names in (recording.eeg, channels)]
    if recording.sites or not any(nameless):
        return channels
    # Columns keep their numbers where one is dead, or where the model was fitted on a few.
    by_number = set(recording.eeg) <= set(channels) or list(channels) != numbered_names(
        len(channels)
    )
    if all(nameless) and by_number and set(channels) <= set(possible_eeg(recording)):
        return channels
    if nameless == [True, False] and [re.sub(r"^\D*", "", n) for n in channels] != numbered_names(
        len(channels)
    ):
        raise InputError(
            "Its channels have no names, and the model's are matched by name. Add a header, or a "
            "variable ch_names."
        )
    if len(recording.eeg) != len(channels):
        raise InputError(
            f"It has {len(recording.eeg)} channels, and the model has {len(channels)} without "
            "names. Give it the same ones, in the same order."
        )
    if not all(nameless):
        recording.note("its channels or the model's have no names, so they are matched in order.")
    return recording.eeg
