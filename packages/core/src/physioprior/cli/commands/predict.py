"""``predict`` for EEG."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from physioprior._utils.atomic import write_atomically
from physioprior._utils.console import say, show
from physioprior._utils.errors import (
    FlatChannelsWarning,
    InputError,
    check_number,
    collect_warnings,
)
from physioprior.cli.report.predictions import FilePredictions, accuracy_text
from physioprior.cli.shared.class_balance import class_indices, describe_counts
from physioprior.cli.shared.file_loop import FileLoop, PredictionCsv
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.cli.shared.subject_matching import SubjectMatcher
from physioprior.io.bids import expand_folders
from physioprior.io.trials.unlabelled import TrialWindows, find_windows
from physioprior.models.model_file import SMOKE_NOTE
from physioprior.models.outputs import PREDICTION_REPORT, PREDICTIONS, check_outputs
from physioprior.signals.arrays import Float64Array

_BATCH_VALUES = 2**19  # that a model reads at once: 12 windows of 64 channels and 640 samples
_BASELINE = 1.0  # s before a cue


@dataclass(frozen=True)
class PredictOptions:
    events: Mapping[str, str] | None
    markers: str | None
    sfreq: float | None
    step: float | None
    out: Path | None
    report: Path | None
    subjects: Sequence[str] | None
    overwrite: bool


def predict(use: LoadedModel, files: Sequence[Path], options: PredictOptions) -> None:
    if options.step is not None:
        check_number("--step", options.step, 0.001, 86400)
        if options.events:
            raise InputError("--step slides windows, and --events cuts them at events. Give one.")
    files = expand_folders(files)
    outputs = [(options.out, PREDICTIONS), (options.report, PREDICTION_REPORT)]
    check_outputs(outputs, [*files, use.path], overwrite=options.overwrite)
    ownership = SubjectMatcher(use, files, options.subjects)
    if options.markers and options.step is None and use.events(options.events) is None:
        raise InputError("The model knows no events. Name those in --markers with --events.")

    tell = show if options.out else say  # standard output may be the CSV
    loop = FileLoop(prints_only=not (options.out or options.report))
    table, done = PredictionCsv(options.out, use.model.classes_), []
    for path, decoded in loop.each(files, lambda path: _decoded(use, ownership, path, options)):
        labels = use.model.classes_[decoded.predicted]
        table.add(path, decoded.onsets, labels, decoded.probabilities)
        say(f"{path}: {describe_counts(Counter(labels))}.")
        if text := accuracy_text([decoded]):
            tell(f"{path}: {text}")
        done.append(decoded)
    table.close()
    if sum(file.scored.any() for file in done) > 1:
        tell(f"All files: {accuracy_text(done)}")
    if options.report and done:
        from physioprior.cli.report.page import page

        caveat = SMOKE_NOTE if use.model._is_smoke_test else ""
        write_atomically(options.report, page(done, use.path.name, caveat))
        tell(f"Report: {options.report}")
    loop.finish()


def _decoded(
    use: LoadedModel, ownership: SubjectMatcher, path: Path, options: PredictOptions
) -> FilePredictions:
    if options.report:
        from physioprior.cli.report.erd import Desynchronisation, log_band_powers

    powers, is_known = None, False
    with collect_warnings(without=FlatChannelsWarning) as notes:
        recording = use.opened(path, options.sfreq, options.markers)
        cut, channels = use.cut_for(recording, options.events), use.channels_of(recording)
        strict = bool(options.events)
        windows = find_windows(recording, cut, channels, strict=strict, step=options.step)
        model = ownership.model_for(path, windows, options.step is not None)
        subject = ownership.subjects[path]
        # Allocated once: small results between the batches' large arrays would fragment the heap.
        count = len(windows.cues.names)
        probabilities, is_cut = np.empty((count, len(model.classes_))), np.zeros(count, bool)
        for batch in windows.batches(_BATCH_VALUES):
            trials = replace(batch.trials, subjects=np.full(len(batch.rows), subject))
            probabilities[batch.rows], is_cut[batch.rows] = model.predict_proba(trials), True
            is_known |= use.has_learned_from(trials)
            if options.report:
                found = log_band_powers(trials)
                powers = np.empty((count, *found.shape[1:])) if powers is None else powers
                powers[batch.rows] = found
    for note in notes:
        warnings.warn(note, stacklevel=1)
    windows = replace(windows, cues=windows.cues[is_cut])
    classes = [str(name) for name in use.model.classes_]
    truth = class_indices(windows.cues.names, cut, classes)
    decoded = FilePredictions(
        str(path),
        subject,
        classes,
        windows.cues.onsets,
        probabilities[is_cut],
        np.array([-1 if index is None else index for index in truth]),
        is_known=is_known,
        notes=notes,
    )
    if powers is None:
        return decoded
    before = _powers_before_cues(windows) if any(windows.cues.names) else None
    rhythms = Desynchronisation.of(trials, powers[is_cut], decoded.groups, before)
    return replace(decoded, rhythms=rhythms)


def _powers_before_cues(windows: TrialWindows) -> Float64Array | None:
    """None if the file lacks that time."""
    from physioprior.cli.report.erd import log_band_powers

    length = round(_BASELINE * windows.recording.sfreq)
    batches = replace(windows, offset=-length, length=length).batches(_BATCH_VALUES)
    with collect_warnings(), suppress(InputError):
        return np.concatenate([log_band_powers(batch.trials, windows.length) for batch in batches])
    return None
