"""``predict``: classifying the trials or sliding windows of EEG recordings."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from physioprior._utils.atomic import write_atomically
from physioprior._utils.console import log, show
from physioprior._utils.errors import (
    FlatChannelsWarning,
    InputError,
    check_number,
    collect_warnings,
)
from physioprior.cli.arguments import PredictArgs
from physioprior.cli.report.predictions import FilePredictions, describe_accuracy
from physioprior.cli.shared.class_balance import class_indices, describe_labels
from physioprior.cli.shared.file_loop import FileLoop, PredictionCsv
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.cli.shared.subject_matching import SubjectMatcher
from physioprior.io.bids import expand_folders
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.trials.unlabelled import TrialWindows, find_windows
from physioprior.models.model_file import SMOKE_NOTE
from physioprior.models.outputs import PREDICTION_REPORT, PREDICTIONS, check_outputs
from physioprior.signals.arrays import Float64Array

_BATCH_VALUES = 2**19  # values per batch: 12 windows of 64 channels and 640 samples
_BASELINE_SECONDS = 1.0  # the ERD baseline, which ends at the cue


def predict(loaded: LoadedModel, args: PredictArgs) -> None:
    if args.step is not None:
        check_number("--step", args.step, 0.001, 86400)
        if args.events:
            raise InputError("--step slides windows, and --events cuts them at events. Give one.")
    files = expand_folders(args.files)
    outputs = [(args.out, PREDICTIONS), (args.report, PREDICTION_REPORT)]
    check_outputs(outputs, [*files, loaded.path], overwrite=args.overwrite)
    matcher = SubjectMatcher(loaded, files, args.subjects)
    if args.markers and args.step is None and loaded.resolve_events(args.events) is None:
        raise InputError("The model knows no events. Name those in --markers with --events.")

    print_summary = show if args.out else log  # without --out, the CSV takes standard output
    loop = FileLoop(prints_only=not (args.out or args.report))
    table, results = PredictionCsv(args.out, loaded.model.classes_), []
    predict_file = partial(_predict_file, loaded=loaded, matcher=matcher, args=args)
    for path, result in loop.process(files, predict_file):
        labels = loaded.model.classes_[result.predicted]
        table.add(path, result.onsets, labels, result.probabilities)
        log(f"{path}: {describe_labels(labels)}.")
        if accuracy := describe_accuracy([result]):
            print_summary(f"{path}: {accuracy}")
        results.append(result)
    table.close()
    if sum(result.is_labelled.any() for result in results) > 1:
        print_summary(f"All files: {describe_accuracy(results)}")
    if args.report and results:
        from physioprior.cli.report.page import render_page

        caveat = SMOKE_NOTE if loaded.model._is_smoke_test else ""
        write_atomically(args.report, render_page(results, loaded.path.name, caveat))
        print_summary(f"Report: {args.report}")
    loop.finish()


def _predict_file(
    path: Path, loaded: LoadedModel, matcher: SubjectMatcher, args: PredictArgs
) -> FilePredictions:
    if args.report:  # it imports Matplotlib
        from physioprior.cli.report.erd import Desynchronisation, log_band_powers

    subject, powers, was_learned = matcher.subjects[path], None, False
    with collect_warnings(ignore=FlatChannelsWarning) as notes:
        recording = loaded.open_recording(path, args.sfreq, args.markers)
        spec = EpochSpec(loaded.resolve_events(args.events), *loaded.window_for(recording))
        channels = loaded.match_channels(recording)
        windows = find_windows(recording, spec, channels, strict=bool(args.events), step=args.step)
        model = matcher.model_for(path, windows, is_sliding=args.step is not None)
        # Allocated once: small results between the batches' large arrays would fragment the heap.
        n_windows = len(windows.cues.names)
        probabilities = np.empty((n_windows, len(model.classes_)))
        is_usable = np.zeros(n_windows, bool)
        for batch in windows.batches(_BATCH_VALUES):
            trials = replace(batch.trials, subjects=np.full(len(batch.rows), subject))
            probabilities[batch.rows] = model.predict_proba(trials)
            is_usable[batch.rows] = True
            was_learned |= loaded.has_learned_from(trials)
            if args.report:
                batch_powers = log_band_powers(trials)
                if powers is None:
                    powers = np.empty((n_windows, *batch_powers.shape[1:]))
                powers[batch.rows] = batch_powers
    for note in notes:  # the report keeps the notes, and the file loop prints them
        warnings.warn(note, stacklevel=1)

    cues = windows.cues[is_usable]
    classes = [str(name) for name in loaded.model.classes_]
    truth = np.array(class_indices(cues.names, spec, classes))
    result = FilePredictions(
        str(path),
        subject,
        classes,
        cues.onsets,
        probabilities[is_usable],
        truth,
        was_learned,
        notes,
    )
    if powers is None:
        return result
    baseline = _baseline_powers(replace(windows, cues=cues)) if any(cues.names) else None
    erd = Desynchronisation.from_powers(trials, powers[is_usable], result.class_masks, baseline)
    return replace(result, erd=erd)


def _baseline_powers(windows: TrialWindows) -> Float64Array | None:
    """The log band powers just before each cue, or None if the file does not hold that time."""
    from physioprior.cli.report.erd import log_band_powers

    length = round(_BASELINE_SECONDS * windows.recording.sfreq)
    batches = replace(windows, offset=-length, length=length).batches(_BATCH_VALUES)
    with collect_warnings(), suppress(InputError):
        return np.concatenate([log_band_powers(batch.trials, windows.length) for batch in batches])
    return None
