"""``pinnac fit``: training a beat classifier on annotated records."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from physioprior._utils.console import log_notes, log_warnings, show
from physioprior._utils.errors import AlreadyReported, InputError, collect_warnings, format_list
from physioprior.cli.shared.cross_validation import fit_folds, predict_folds
from physioprior.cli.shared.file_loop import FileLoop
from physioprior.evaluation.duplicates import find_duplicate_subjects
from physioprior.evaluation.folds import Fold
from physioprior.evaluation.metrics import class_scores
from physioprior.evaluation.protocols import group_folds
from physioprior.evaluation.statistics.chance import Score
from physioprior.io.bids import expand_folders
from physioprior.io.companions import wfdb_record
from physioprior.io.formats.wfdb_records import read_noise
from physioprior.io.subjects import describe_subjects, find_subjects, subject_in_path
from physioprior.models.model_file import SMOKE_NOTE
from physioprior.models.outputs import ModelOutput
from physioprior.models.recording_config import RecordingConfig
from physioprior.signals.beats import Beats, concatenate_beats
from physioprior.signals.ecg import AAMI
from physioprior.signals.identifiers import UNKNOWN_SUBJECT
from physioprior.signals.processing.noise import Noise
from pinnac.commands.inputs import read_annotated
from pinnac.ecg.lead import BAND
from pinnac.rhythm.labelling import training_beats


def fit(
    estimator: Any,
    files: Sequence[Path],
    *,
    classes: Mapping[str, str] | None,
    markers: str | None,
    lead: str | None,
    sfreq: float | None,
    noise_folder: Path | None,
    max_folds: int,
    subjects: Sequence[str] | None,
    budget: str,
    out: ModelOutput,
) -> None:
    """Fit, save and cross-validate. A file whose path names no patient is a separate patient."""
    if max_folds < 0 or max_folds == 1:
        raise InputError(f"--folds is {max_folds}. Give 2 or more, or 0 for no cross-validation.")
    files = expand_folders(files)
    out.check(files)
    subject_of = dict(zip(files, _subject_names(files, subjects), strict=True))
    noise = None if noise_folder is None else read_noise(noise_folder).for_training()
    records = list({wfdb_record(path) or path: path for path in files}.values())

    def read_beats(path: Path) -> Beats:
        _, (first, *others), annotations = read_annotated(path, sfreq, lead, markers)
        if lead and others:
            raise InputError("fit trains on one lead of each file. Name one with --lead.")
        record_id = f"{records.index(path):06}"
        beats = training_beats(first, annotations, classes or AAMI, record_id)
        show(f"{path}: {first.name} at {first.sfreq:g} Hz; {_format_label_counts(beats)}.")
        return beats

    loop = FileLoop()
    by_record = dict(loop.process(records, read_beats))
    if not by_record:
        raise AlreadyReported
    show(describe_subjects(list(by_record), [subject_of[path] for path in by_record]))
    by_record = _drop_duplicates(by_record)
    beats = concatenate_beats(list(by_record.values()))

    show(f"Fitting on {beats.describe()}: {_format_label_counts(beats)}.")
    with log_warnings():
        model = clone(estimator).fit(beats.unlabelled(), beats.labels, noise=noise)
    model._recording_config = RecordingConfig(band=BAND, budget=budget)
    out.write(model)

    patients = [
        str(path) if subject_of[path] == UNKNOWN_SUBJECT else subject_of[path] for path in by_record
    ]
    if max_folds and len(set(patients)) < 2:
        log_notes(["A cross-validated score needs two records or more, of different patients."])
    elif max_folds:
        patient_of_beat = np.repeat(patients, [len(part) for part in by_record.values()])
        show(_cross_validate(estimator, beats, patient_of_beat, noise, max_folds))
    if budget == "smoke":
        log_notes([SMOKE_NOTE])
    loop.finish()


def _subject_names(files: Sequence[Path], stated: Sequence[str] | None) -> list[str]:
    """A folder of ECG records is a database, so only a code in the path names a patient."""
    if stated:
        return find_subjects(files, stated=stated)
    return [subject_in_path(path) for path in files]


def _drop_duplicates(by_record: Mapping[Path, Beats]) -> dict[Path, Beats]:
    """Leave out each record that is a copy of another, with a note."""
    path_by_id = {
        str(beats.subjects[0]): path
        for path, beats in by_record.items()
        if beats.subjects is not None
    }
    with collect_warnings():  # its warning would name the records by their internal numbers
        pairs = find_duplicate_subjects(concatenate_beats(list(by_record.values())))
    originals = {path_by_id[copy]: path_by_id[original] for original, copy in pairs}
    log_notes(f"Left out {copy}, which is a copy of {first}." for copy, first in originals.items())
    return {path: beats for path, beats in by_record.items() if path not in originals}


def _format_label_counts(beats: Beats) -> str:
    assert beats.labels is not None
    return format_list(f"{count:,} {label}" for label, count in Counter(beats.labels).most_common())


def _cross_validate(
    estimator: Any, beats: Beats, patients: NDArray[np.str_], noise: Noise | None, max_folds: int
) -> str:
    """Cross-validate over whole patients, and describe the result."""
    assert beats.labels is not None
    folds, labels = group_folds(patients, max_folds), beats.labels

    def fit_fold(fold: Fold) -> Any:
        uncalibrated = clone(estimator).set_params(calibrate=False)
        return uncalibrated.fit(beats[fold.train].unlabelled(), labels[fold.train], noise=noise)

    try:
        predicted = predict_folds(fit_folds(folds, fit_fold), folds, beats)
    except InputError as error:
        return f"There is no cross-validated score, since {error}"
    tested = np.concatenate([fold.test for fold in folds])
    truth, beat_ids = labels[tested], np.arange(len(tested))
    score = Score(truth, predicted, beat_ids, np.zeros_like(beat_ids), patients[tested])
    f1 = format_list(f"{row['label']} {row['f1']:.3f}" for row in class_scores(truth, predicted))
    return (
        f"Cross-validated accuracy: {score.accuracy:.1%} ({score.describe_interval()}), in "
        f"{len(folds)} folds of whole records. Chance is {score.chance:.1%}. F1: {f1}. The score "
        "predicts a new patient, if no one has records under two names."
    )
