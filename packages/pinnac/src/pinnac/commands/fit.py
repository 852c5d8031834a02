"""``pinnac fit``."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from physioprior._utils.console import say_notes, show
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
from physioprior.signals.beats import Beats, join_beats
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
    noise: Path | None,
    folds: int,
    subjects: Sequence[str] | None,
    budget: str,
    out: ModelOutput,
) -> None:
    """A file whose path names no one is a patient of its own."""
    if folds < 0 or folds == 1:
        raise InputError(f"--folds is {folds}. Give 2 or more, or 0 for no cross-validation.")
    files = expand_folders(files)
    out.check(files)
    subject_of = dict(zip(files, _patients(files, subjects), strict=True))
    added = None if noise is None else read_noise(noise).for_training()  # as in the studies
    records = list({wfdb_record(path) or path: path for path in files}.values())

    def read(path: Path) -> Beats:
        _, (first, *others), marked = read_annotated(path, sfreq, lead, markers)
        if lead and others:
            raise InputError("fit trains on one lead of each file. Name one with --lead.")
        patient = f"{records.index(path):06}"
        beats = training_beats(first, marked, classes or AAMI, patient)
        show(f"{path}: {first.name} at {first.sfreq:g} Hz; {_counts(beats)}.")
        return beats

    loop = FileLoop()
    parts = dict(loop.each(records, read))
    if not parts:
        raise AlreadyReported
    show(describe_subjects(list(parts), [subject_of[path] for path in parts]))
    parts = _without_copies(parts)
    beats = join_beats(list(parts.values()))
    show(f"Fitting on {beats.describe()}: {_counts(beats)}.")
    with collect_warnings() as notes:
        model = clone(estimator).fit(beats.unlabelled(), beats.labels, noise=added)
    say_notes(notes)
    model._recording = RecordingConfig(band=BAND, budget=budget)
    out.write(model)
    names = [
        str(path) if subject_of[path] == UNKNOWN_SUBJECT else subject_of[path] for path in parts
    ]
    if folds and len(set(names)) < 2:
        say_notes(["A cross-validated score needs two records or more, of different patients."])
    elif folds:
        patients = np.repeat(names, [len(part) for part in parts.values()])
        show(_cross_validate(estimator, beats, patients, added, folds))
    if budget == "smoke":
        say_notes([SMOKE_NOTE])
    loop.finish()


def _patients(files: Sequence[Path], stated: Sequence[str] | None) -> list[str]:
    """A folder of ECG records is a database, so only a code in the path names a patient."""
    if stated:
        return find_subjects(files, stated=stated)
    return [subject_in_path(path) for path in files]


def _without_copies(parts: Mapping[Path, Beats]) -> dict[Path, Beats]:
    paths = {str(b.subjects[0]): path for path, b in parts.items() if b.subjects is not None}
    with collect_warnings():  # its note would name the records by number
        pairs = find_duplicate_subjects(join_beats(list(parts.values())))
    originals = {paths[copy]: paths[original] for original, copy in pairs}
    say_notes(f"Left out {copy}, which is a copy of {first}." for copy, first in originals.items())
    return {path: beats for path, beats in parts.items() if path not in originals}


def _counts(beats: Beats) -> str:
    assert beats.labels is not None
    return format_list(f"{count:,} {label}" for label, count in Counter(beats.labels).most_common())


def _cross_validate(
    estimator: Any, beats: Beats, patients: NDArray[np.str_], noise: Noise | None, most_folds: int
) -> str:
    assert beats.labels is not None
    folds, labels = group_folds(patients, most_folds), beats.labels

    def fit_fold(fold: Fold) -> Any:
        uncalibrated = clone(estimator).set_params(calibrate=False)
        return uncalibrated.fit(beats[fold.train].unlabelled(), labels[fold.train], noise=noise)

    try:
        predicted = predict_folds(fit_folds(folds, fit_fold), folds, beats)
    except InputError as error:
        return f"There is no cross-validated score, since {error}"
    tested = np.concatenate([fold.test for fold in folds])
    each_beat, truth = np.arange(len(tested)), labels[tested]
    score = Score(truth, predicted, each_beat, 0 * each_beat, patients[tested])
    f1 = format_list(f"{row['label']} {row['f1']:.3f}" for row in class_scores(truth, predicted))
    return (
        f"Cross-validated accuracy: {score.accuracy:.1%} ({score.describe_interval()}), in "
        f"{len(folds)} folds of whole records. Chance is {score.chance:.1%}. F1: {f1}. The score "
        "predicts a new patient, if no one has records under two names."
    )
