"""``calibrate``: a model for the person in some recordings."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from physioprior._utils.console import say_notes, show
from physioprior._utils.errors import (
    FlatChannelsWarning,
    InputError,
    check_number,
    collect_warnings,
    format_list,
)
from physioprior.cli.shared.class_balance import (
    check_balance,
    class_counts,
    describe_counts,
    equalise_window_counts,
)
from physioprior.cli.shared.cross_validation import cross_validate
from physioprior.cli.shared.loaded_model import LoadedModel, trial_digests
from physioprior.cli.shared.subject_matching import folder_digests
from physioprior.cli.shared.training_files import FileTrials, TrainingFiles
from physioprior.evaluation.duplicates import drop_duplicate_trials
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import ContinuousRecording
from physioprior.io.trials.labelled import join_files, with_subject
from physioprior.io.trials.reader import TrialReader
from physioprior.io.trials.unlabelled import find_windows, recording_channel_names, spec_for_epochs
from physioprior.models.outputs import ModelOutput
from physioprior.signals.electrodes import standard_names
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, natural_sort
from physioprior.signals.trials import Trials


@dataclass(frozen=True)
class CalibrateOptions:
    """What ``reading`` leaves open is the model's own."""

    reading: TrialReader
    unlabelled: bool
    folds: int
    out: ModelOutput


def calibrate(use: LoadedModel, options: CalibrateOptions) -> None:
    reading = options.reading
    _check(use, options)
    events, cues = _events(use, options), list[str]()
    training = TrainingFiles(reading, partial(_read, use, options, events, cues))
    files = training.trials
    with collect_warnings(without=FlatChannelsWarning) as notes:
        balanced = _balanced(use, files, events, cues) if options.unlabelled else files
        data = drop_duplicate_trials(join_files(balanced))
        model = use.model.calibrate(data, data.labels)
    say_notes(notes)
    config = training.config(use.model._recording, events, data)
    learned_from = config.learned_from
    if data.labels is not None:
        names = model.front_end_.ch_names or data.ch_names or ()
        learned_from = [*(learned_from or ()), *trial_digests(files.values(), names)]
    model._recording = replace(
        config,
        montage=use.montage or config.montage,
        folder=folder_digests(list(files)),
        learned_from=learned_from,
    )

    counts = Counter[str](() if data.labels is None else data.labels.tolist())
    show(f"Calibrated on {data.describe()}: {describe_counts(counts) or 'no labels were read'}.")
    options.out.write(model)
    if not counts:
        show("That holds if the trials have each class about equally often.")
    elif options.folds and any(map(use.has_learned_from, files.values())):
        show("There is no cross-validated score, since the model has learned from these trials.")
    elif options.folds:
        for line in cross_validate(
            data, lambda train, _: use.model.calibrate(train, train.labels), options.folds
        ):
            show(line)
    training.loop.finish()


def _balanced(
    use: LoadedModel,
    files: Mapping[Path, Trials],
    events: Mapping[str, str] | None,
    cues: list[str],
) -> Mapping[Path, Trials]:
    classes = use.model.classes_.tolist()
    counts = class_counts(cues, EpochSpec(events), classes)
    check_balance(counts, "Name the cues of all classes in --events, or leave --unlabelled out.")
    return (
        equalise_window_counts(files, len(classes))
        if use.has_class_per_file and not counts
        else files
    )


def _check(use: LoadedModel, options: CalibrateOptions) -> None:
    reading = options.reading
    if options.folds:
        check_number("--folds", options.folds, 2, whole=True)
    if options.unlabelled and reading.labels:
        raise InputError("--labels gives classes, and --unlabelled reads none. Give one.")
    if reading.channels and not use.model._takes_any_montage:
        raise InputError("This model's channels are fixed. Leave --channels out.")
    if len(people := set(reading.subject_of.values()) - {UNKNOWN_SUBJECT}) > 1:
        raise InputError(
            f"The files are of the people {format_list(natural_sort(people))}. Calibrate for one "
            "at a time, or if they are one person, name that person with --subjects."
        )
    options.out.check([*reading.files, use.path])


def _events(use: LoadedModel, options: CalibrateOptions) -> Mapping[str, str] | None:
    """Cue → class: the user's, the model's, or else cues that are named as its classes."""
    if options.reading.labels:
        return None
    events = use.events(options.reading.cut.events)
    if events or options.unlabelled:
        return events
    return {str(label): str(label) for label in use.model.classes_}


def _read(
    use: LoadedModel,
    options: CalibrateOptions,
    events: Mapping[str, str] | None,
    cues: list[str],
    path: Path,
) -> FileTrials:
    """Read the file as the model wants it. Unlabelled trials add their events to ``cues``."""
    reading = options.reading
    recording = use.opened(path, reading.sfreq, reading.markers)
    usual, given = use.cut_for(recording, None), reading.cut
    assert usual.tmin is not None
    assert usual.tmax is not None
    tmin = usual.tmin if given.tmin is None else given.tmin
    tmax = usual.tmax + (tmin - usual.tmin) * (not use.model._takes_any_montage)
    cut = EpochSpec(events, tmin, tmax if given.tmax is None else given.tmax)
    channels = use.channels_of(recording)
    channels = standard_names(reading.channels) if reading.channels else channels
    if reading.labels and isinstance(recording, ContinuousRecording):
        tmin = 0.0
    if options.unlabelled:
        strict = bool(given.events)
        found = find_windows(recording, cut, channels, strict=strict, to_learn=True).whole()
        cues += found.cues.names
        return FileTrials(
            recording, with_subject(found.trials, reading.subject_of[path], "1"), tmin
        )
    cut, names = spec_for_epochs(recording, cut), recording_channel_names(recording, channels)
    try:
        trials = replace(reading, cut=cut, channels=names).trials_of(path, recording)
    except InputError as error:
        if recording.sources:
            raise
        raise InputError(f"{error} Or pass --unlabelled.") from error
    return FileTrials(recording, replace(trials, ch_names=channels), tmin)
