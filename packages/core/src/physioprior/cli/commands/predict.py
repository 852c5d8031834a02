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
from physioprior.cli.report.verdict import describe_verdict
from physioprior.cli.shared.class_balance import class_indices, describe_labels
from physioprior.cli.shared.file_loop import FileLoop, PredictionCsv
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.cli.shared.subject_matching import SubjectMatcher
from physioprior.cli.shared.tracking import (
    check_decoding_args,
    describe_fault_counts,
    describe_gains,
    make_tracker,
)
from physioprior.io.bids import expand_folders
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import ContinuousRecording
from physioprior.io.trials.epoching import WindowBatch
from physioprior.io.trials.unlabelled import TrialWindows, find_windows
from physioprior.models.model_file import SMOKE_NOTE
from physioprior.models.outputs import PREDICTION_REPORT, PREDICTIONS, check_outputs
from physioprior.models.tracking.tracker import WITHHELD, Decisions, name_faults
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.quality import SignalQuality

_BATCH_VALUES = 2**19  # values per batch: 12 windows of 64 channels and 640 samples
_BASELINE_SECONDS = 1.0  # the ERD baseline, which ends at the cue


def predict(loaded: LoadedModel, args: PredictArgs) -> None:
    if args.step is not None:
        check_number("--step", args.step, 0.001, 86400)
        if args.events:
            raise InputError("--step slides windows, and --events cuts them at events. Give one.")
    check_decoding_args(args, is_sliding=args.step is not None)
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
        labels = result.decisions.labels
        table.add(path, result.onsets, labels, result.decisions.probabilities)
        log(f"{path}: {describe_labels(labels)}.")
        log(f"{path}: {describe_verdict([result])[0]}")
        if accuracy := describe_accuracy([result]):
            print_summary(f"{path}: {accuracy}")
        results.append(result)
    table.close()
    if sum(result.is_scored.any() for result in results) > 1:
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

    subject, was_learned = matcher.subjects[path], False
    with collect_warnings(ignore=FlatChannelsWarning) as notes:
        recording = loaded.open_recording(path, args.sfreq, args.markers)
        spec = EpochSpec(loaded.resolve_events(args.events), *loaded.window_for(recording))
        channels = loaded.match_channels(recording)
        windows = find_windows(recording, spec, channels, strict=bool(args.events), step=args.step)
        is_continuous, step = isinstance(recording, ContinuousRecording), None
        seconds = windows.length / recording.sfreq
        if is_continuous and not any(windows.cues.names):
            step = args.step or seconds
        model = matcher.model_for(path, windows, is_sliding=args.step is not None)
        tracker = model and make_tracker(model, args, step, is_continuous=is_continuous)

        parts, onsets, cue_names, powers = [], [], [], []
        for batch in windows.batches(_BATCH_VALUES):
            trials = replace(batch.trials, subjects=np.full(len(batch.trials), subject))
            if tracker:
                parts.append(tracker._decode(trials, batch.is_missing))
            else:
                parts.append(_withhold_all(batch, len(loaded.model.classes_)))
            onsets += batch.cues.onsets.tolist()
            cue_names += batch.cues.names
            was_learned |= loaded.has_learned_from(trials)
            if args.report:
                powers.append(log_band_powers(trials, faults=parts[-1].faults))
        decisions, unit = Decisions._join(parts), "window" if step else "trial"
        if faults := describe_fault_counts(decisions.faults, unit):
            recording.note(f"{faults}.")
        if tracker and (drift := describe_gains(tracker.gains)):
            recording.note(drift)
    for note in notes:  # the report keeps the notes, and the file loop prints them
        warnings.warn(note, stacklevel=1)

    classes = [str(name) for name in loaded.model.classes_]
    result = FilePredictions(
        str(path),
        subject,
        classes,
        np.array(onsets),
        decisions,
        np.array(class_indices(cue_names, spec, classes)),
        was_learned,
        notes,
        unit,
        independent_share=min((step or seconds) / seconds, 1),
        has_one_class=loaded.has_class_per_file,
        is_static=args.static,
    )
    if not (powers and result.is_decided.any()):
        return result
    baseline = _baseline_powers(windows, result) if any(cue_names) else None
    erd = Desynchronisation.from_powers(
        trials, np.concatenate(powers), result.class_masks, baseline
    )
    return replace(result, erd=erd)


def _withhold_all(batch: WindowBatch, n_classes: int) -> Decisions:
    trials = batch.trials
    quality = SignalQuality.measure(trials.signals, trials.sfreq, batch.is_missing)
    return Decisions(
        np.full(len(trials), WITHHELD),
        np.full((len(trials), n_classes), np.nan),
        ["bad electrodes prevent the calibration"] * len(trials),
        [name_faults(faults, trials.ch_names or ()) for faults in quality.faults],
    )


def _baseline_powers(windows: TrialWindows, result: FilePredictions) -> Float64Array | None:
    """The log band powers just before each decided cue, or None if the file lacks that time."""
    from physioprior.cli.report.erd import log_band_powers

    length = round(_BASELINE_SECONDS * windows.recording.sfreq)
    cues = windows.cues[np.isin(windows.cues.onsets, result.onsets[result.is_decided])]
    batches = replace(windows, cues=cues, offset=-length, length=length).batches(_BATCH_VALUES)
    faults_at = dict(zip(result.onsets.tolist(), result.decisions.faults, strict=True))
    with collect_warnings(), suppress(InputError):
        parts = []
        for batch in batches:
            faults = [faults_at[onset] for onset in batch.cues.onsets.tolist()]
            powers = log_band_powers(batch.trials, windows.length, faults)
            parts.append(powers[~batch.is_missing.any(axis=1)])
        return powers if len(powers := np.concatenate(parts)) else None
    return None
