"""The protocols' folds, and the scores."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from physioprior import InputError
from physioprior.evaluation.folds import Cohort, cap_class_sizes
from physioprior.evaluation.metrics import scores
from physioprior.evaluation.protocols import DS1, DS2, PROTOCOLS

SUBJECTS = np.array(["10", "2", "10", "2", "10", "2"])
SESSIONS = np.array(["1", "1", "2", "2", "10", "10"])


def split(protocol, subjects=SUBJECTS, labels=None, test_sessions=None):
    labels = np.zeros(len(subjects)) if labels is None else np.array(labels)
    sessions = np.resize(SESSIONS, len(subjects))
    return PROTOCOLS[protocol].split(Cohort(np.array(subjects), sessions, labels, test_sessions))


def as_lists(folds):
    return [(fold.subject, fold.train.tolist(), fold.test.tolist()) for fold in folds]


def test_loso_holds_out_each_subject_in_order():
    expected = [("2", [0, 2, 4], [1, 3, 5]), ("10", [1, 3, 5], [0, 2, 4])]
    assert as_lists(split("loso")) == expected


def test_holdout_stays_within_a_subject():
    assert as_lists(split("holdout"))[0] == ("2", [1, 3], [5])
    assert as_lists(split("holdout", test_sessions=["01", "2"]))[1] == ("10", [4], [0, 2])
    with pytest.raises(InputError, match=r"no session 3.*1, 2, 10"):
        split("holdout", test_sessions=["3"])


def test_kfold_tests_everything_once_and_every_class_in_each_fold():
    labels = np.repeat(["N", "V"], [45, 5])
    folds = split("kfold", ["1"] * 50, labels)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(50))
    for fold in folds:
        assert sorted([*fold.train, *fold.test]) == list(range(50))
        assert (fold.subject, labels[fold.test].tolist()) == ("all", ["N"] * 9 + ["V"])
    assert labels[cap_class_sizes(folds[0].train, labels, 3)].tolist() == [*"NNNVV"]


def test_a_class_too_small_for_five_folds_is_named():
    with pytest.raises(
        InputError, match=r"Class V has 4 examples: too few for 5 folds.*--subjects"
    ):
        split("kfold", ["1"] * 50, np.repeat(["N", "V"], [46, 4]))


def test_inter_patient_trains_on_ds1_and_tests_on_ds2():
    assert len({*DS1.split(), *DS2.split()}) == 44
    with pytest.warns(UserWarning, match="102 are in neither"):
        folds = split("inter-patient", ["100", "101", "102", "232", "230"])
    assert as_lists(folds) == [("all", [1, 4], [0, 3])]
    assert as_lists(split("inter-patient", [*"11223"])) == [("all", [0, 1, 4], [2, 3])]
    with pytest.raises(InputError, match="fall on one side"):
        split("inter-patient", ["100", "232"])


@pytest.mark.filterwarnings("ignore")
@given(st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from("abc")), min_size=1))
def test_scores_are_scikit_learns(pairs):
    truth, predicted = np.array(pairs).T
    macro = {"average": "macro", "zero_division": 0}
    assert scores(truth, predicted) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(truth, predicted),
            "macro_f1": metrics.f1_score(truth, predicted, **macro),
            "precision": metrics.precision_score(truth, predicted, **macro),
            "recall": metrics.recall_score(truth, predicted, **macro),
            "kappa": np.nan_to_num(metrics.cohen_kappa_score(truth, predicted)),
        }
    )
