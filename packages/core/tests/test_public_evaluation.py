"""The public functions of `physioprior.evaluation`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import cross_val_score

from physioprior import InputError, load_dataset
from physioprior.evaluation import chance_score, scores, split, wilcoxon, with_shuffled_labels
from physioprior.studies.baselines.rows import TANGENT_SPACE
from physioprior.studies.declarations import Table
from physioprior.studies.runs.cells import StudyData
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_cells

EEG = load_dataset("simulated", subjects=[1, 2, 3], form="sessions")
ECG = load_dataset("simulated", subjects=[1, 2, 3], form="beats")


@pytest.mark.parametrize(
    ("data", "protocol"),
    [
        *((EEG, name) for name in ("loso", "subject-kfold", "holdout", "kfold", "kfold-last")),
        *((ECG, name) for name in ("inter-patient", "kfold")),
    ],
)
def test_the_folds_are_those_of_reproduce(data, protocol):
    table = Table("main", "", protocol, [TANGENT_SPACE])
    cells = plan_cells(table, StudyData("simulated", data), Options(device="cpu"), "")
    folds = split(data, protocol)
    np.testing.assert_equal([[*fold] for fold in folds], [[*cell.fold] for cell in cells])
    assert not any(set(train) & set(test) for train, test in folds)


def test_scikit_learn_takes_the_folds():
    folds = split(EEG, "loso")
    accuracies = cross_val_score(DummyClassifier(), EEG.signals, EEG.labels, cv=folds)
    assert accuracies.tolist() == [0.25] * 3
    assert [fold.subject for fold in folds] == ["1", "2", "3"]


def test_a_copy_of_the_tested_subject_does_not_train():
    signals = EEG.signals.copy()
    signals[EEG.subjects == "3"] = 2 * signals[EEG.subjects == "1"]
    with pytest.warns(UserWarning, match="Subjects 1 and 3"):
        first, *_ = split(replace(EEG, signals=signals), "loso")
    assert set(EEG.subjects[first.train]) == {"2"}


@pytest.mark.parametrize("test_sessions", [[1], ["01"], ["ses-01"]])
def test_a_session_is_found_however_it_is_spelled(test_sessions):
    data = replace(EEG, sessions=np.char.add("ses-0", EEG.sessions))
    for train, test in split(data, "holdout", test_sessions=test_sessions):
        assert (set(data.sessions[train]), set(data.sessions[test])) == ({"ses-02"}, {"ses-01"})


def test_trials_need_no_sessions():
    data = replace(EEG, sessions=None)
    shuffled = with_shuffled_labels(data).labels
    assert len(split(data, "kfold")) == 30
    assert np.mean(shuffled == data.labels) < 0.35
    assert sorted(shuffled[data.subjects == "2"]) == sorted(data.labels[data.subjects == "2"])


@pytest.mark.parametrize(
    ("truth", "predicted"),
    [
        (["a", "a", "b", "b"], pd.Series(["a", "b", "b", "b"])),
        (torch.tensor([0, 0, 1, 1]), np.array([0.0, 1, 1, 1])),
    ],
)
def test_labels_may_come_from_any_library(truth, predicted):
    expected = {"accuracy": 3 / 4, "macro_f1": 11 / 15, "precision": 5 / 6, "recall": 3 / 4}
    assert scores(truth, predicted) == pytest.approx(expected | {"kappa": 1 / 2})
    assert chance_score(predicted) == 3 / 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: split(EEG, "shuffled-windows"), "leaks. Choose from: loso, holdout"),
        (lambda: split(EEG, "los"), "Did you mean 'loso'"),
        (lambda: split(EEG.signals, "loso"), "Pass Trials or Beats"),
        (lambda: split(EEG.unlabelled(), "loso"), "with their labels"),
        (lambda: split(replace(EEG, subjects=None), "loso"), "no subjects"),
        (lambda: split(EEG, "holdout", test_sessions="12"), "Give a list"),
        (lambda: split(EEG, "holdout", test_sessions=[]), "Give a list"),
        (lambda: scores(["a", "b"], [0, 1]), "Map indices"),
        (lambda: scores([0, 1], [0]), "2 labels have 1"),
        (lambda: scores([0, 1], [0.2, 0.9]), "predicted is no list of labels"),
        (lambda: scores([0, 1], np.eye(2)), "predicted is no list of labels"),
        (lambda: scores([], []), "truth is no list of labels"),
        (lambda: chance_score([0, 1], "auc"), "Unknown metric"),
        (lambda: wilcoxon([0.5, 0.6, 0.7], [0.5]), "cannot pair"),
    ],
)
def test_input_that_would_give_a_wrong_number_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
