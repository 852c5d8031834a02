"""``pinnac fit``."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import GroupKFold

from physioprior.commands.file_loop import FileLoop, check_outputs
from physioprior.commands.validation import held_out_predictions
from physioprior.console import say_notes, show
from physioprior.errors import AlreadyReported, InputError, collected_notes, listing
from physioprior.evaluation.metrics import chance_score, class_scores, scores
from physioprior.files.bids import with_folders_opened
from physioprior.files.formats.wfdb_records import read_noise
from physioprior.files.wfdb_names import wfdb_record
from physioprior.signals.beats import Beats, join_beats
from physioprior.signals.ecg import AAMI
from physioprior.signals.processing.noise import Noise
from pinnac.ecg.files import read_marked
from pinnac.ecg.labelling import training_beats
from pinnac.ecg.lead import BAND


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
    out: Path,
) -> None:
    """Each file is one patient."""
    if folds < 0 or folds == 1:
        raise InputError(f"--folds is {folds}. Give 2 or more, or 0 for no cross-validation.")
    files = with_folders_opened(files)
    check_outputs([out], files)
    added = None if noise is None else read_noise(noise).for_training()  # as in the studies
    records = list({wfdb_record(path) or path: path for path in files}.values())

    def read(path: Path) -> Beats:
        own, marks = read_marked(path, sfreq, lead, markers)
        patient = f"{records.index(path):06}"
        beats = training_beats(own, marks, classes or AAMI, patient)
        show(f"{path}: {own.name} at {own.sfreq:g} Hz; {_counts(beats)}.")
        return beats

    loop = FileLoop()
    parts = [beats for _, beats in loop.each(records, read)]
    if not parts:
        raise AlreadyReported
    beats = join_beats(parts)
    show(f"Fitting on {beats.describe()}: {_counts(beats)}.")
    with collected_notes() as notes:
        model = clone(estimator).fit(beats.unlabelled(), beats.labels, noise=added)
        model._recording = {"band": BAND}
        model.save(out)
        if folds and len(parts) < 2:
            warnings.warn("A cross-validated score needs two records or more.", stacklevel=2)
    say_notes(notes)
    show(f"Model: {out}")
    if folds and len(parts) > 1:
        _cross_validate(estimator, beats, added, min(folds, len(parts)))
    loop.finish()


def _counts(beats: Beats) -> str:
    assert beats.labels is not None
    return listing(f"{count:,} {label}" for label, count in Counter(beats.labels).most_common())


def _cross_validate(estimator: Any, beats: Beats, noise: Noise | None, folds: int) -> None:
    truth = beats.labels
    assert truth is not None
    plain = clone(estimator).set_params(calibrate=False)
    splits = list(GroupKFold(folds).split(truth, truth, beats.subjects))
    predicted = held_out_predictions(
        beats, splits, lambda train, _: plain.fit(train.unlabelled(), train.labels, noise=noise)
    )
    if predicted is None:
        return
    f1 = listing(f"{own['label']} {own['f1']:.3f}" for own in class_scores(truth, predicted))
    show(
        f"Cross-validated accuracy: {scores(truth, predicted)['accuracy']:.1%}, in {folds} folds "
        f"of whole records. Chance is {chance_score(truth, 'accuracy'):.1%}. F1: {f1}."
    )
