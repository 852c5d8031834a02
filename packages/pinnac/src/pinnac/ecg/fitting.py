"""``pinnac fit``."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

from physioprior.errors import InputError, collected_notes, listing
from physioprior.evaluation.metrics import chance_score, class_scores, scores
from physioprior.recordings.beats import Beats, join_beats
from physioprior.recordings.ecg import AAMI
from physioprior.recordings.noise import KINDS, Noise
from physioprior.recordings.wfdb_files import read_signals
from physioprior.studies.progress import say, say_notes
from physioprior.usage.batch import Batch, check_outputs, show
from pinnac.ecg.files import read_annotations, read_lead, wfdb_record
from pinnac.ecg.labelling import training_beats
from pinnac.ecg.lead import BAND


def fit(
    estimator: Any,
    files: Sequence[Path],
    *,
    classes: Mapping[str, str] | None,
    lead: str | None,
    sfreq: float | None,
    noise: Path | None,
    folds: int,
    out: Path,
) -> bool:
    """Each file is one patient. Return whether every file was used."""
    if folds < 0 or folds == 1:
        raise InputError(f"--folds is {folds}. Give 2 or more, or 0 for no cross-validation.")
    check_outputs([out], files)
    added = None if noise is None else _read_noise(noise)
    records = list({wfdb_record(path) or path: path for path in files}.values())

    def read(path: Path) -> Beats:
        own = read_lead(path, sfreq, lead)
        patient = f"{records.index(path):06}"
        beats = training_beats(own, read_annotations(path, own), classes or AAMI, patient)
        show(f"{path}: {own.name} at {own.sfreq:g} Hz; {_counts(beats)}.")
        return beats

    batch = Batch()
    parts = [beats for _, beats in batch.each(records, read)]
    if not parts:
        return False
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
        show(_cross_validated(estimator, beats, added, min(folds, len(parts))))
    return not batch.failed


def _counts(beats: Beats) -> str:
    assert beats.labels is not None
    return listing(f"{count:,} {label}" for label, count in Counter(beats.labels).most_common())


def _read_noise(folder: Path) -> Noise:
    """The first halves, as in the studies, which test with the second."""
    records = {kind: read_signals(folder / kind) for kind in KINDS}
    return Noise({kind: own[0] for kind, own in records.items()}, records["em"][1]).for_training()


def _cross_validated(estimator: Any, beats: Beats, noise: Noise | None, folds: int) -> str:
    truth = beats.labels
    assert truth is not None
    predicted, plain = np.empty_like(truth), clone(estimator).set_params(calibrate=False)
    for number, (train, test) in enumerate(
        GroupKFold(folds).split(truth, truth, beats.subjects), 1
    ):
        say(f"Cross-validating: fold {number} of {folds}.")
        try:
            with collected_notes():
                plain.fit(beats[train].unlabelled(), truth[train], noise=noise)
        except InputError as error:
            return f"There is no cross-validated score, since fold {number} failed: {error}"
        predicted[test] = plain.predict(beats[test].unlabelled())
    f1 = listing(f"{own['label']} {own['f1']:.3f}" for own in class_scores(truth, predicted))
    return (
        f"Cross-validated accuracy: {scores(truth, predicted)['accuracy']:.1%}, in {folds} folds "
        f"of whole records. Chance is {chance_score(truth, 'accuracy'):.1%}. F1: {f1}."
    )
