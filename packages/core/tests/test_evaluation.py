import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from physioprior import InputError
from physioprior.evaluation.metrics import scores
from physioprior.evaluation.protocols import hold_out_sessions, leave_one_subject_out
from physioprior.evaluation.significance import (
    can_be_significant,
    confidence_interval,
    holm,
    pairwise_tests,
    wilcoxon,
)

SUBJECTS = np.array(["10", "2", "10", "2", "10", "2"])
SESSIONS = np.array(["1", "1", "2", "2", "10", "10"])


def listed(folds):
    return [(fold.subject, fold.train.tolist(), fold.test.tolist()) for fold in folds]


def test_loso_holds_out_each_subject_in_order():
    expected = [("2", [0, 2, 4], [1, 3, 5]), ("10", [1, 3, 5], [0, 2, 4])]
    assert listed(leave_one_subject_out(SUBJECTS, SESSIONS, None)) == expected


def test_holdout_stays_within_a_subject():
    assert listed(hold_out_sessions(SUBJECTS, SESSIONS, None))[0] == ("2", [1, 3], [5])
    assert listed(hold_out_sessions(SUBJECTS, SESSIONS, ["01", "2"]))[1] == ("10", [4], [0, 2])
    with pytest.raises(InputError, match=r"no session 3.*1, 2, 10"):
        hold_out_sessions(SUBJECTS, SESSIONS, ["3"])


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


def test_the_interval_is_students():
    half = 4.302653 * 0.1 / np.sqrt(3)
    assert confidence_interval([0.6, 0.7, 0.8]) == pytest.approx((0.7 - half, 0.7 + half))
    assert confidence_interval([0.6]) is None


def test_wilcoxon_is_paired_two_sided_and_exact():
    base = np.linspace(0.1, 0.9, 6)
    assert wilcoxon(base, base + np.arange(1, 7) / 1000) == pytest.approx(2 / 2**6)
    assert wilcoxon(base, base) == 1
    assert wilcoxon([0.3, 0.7], [0.2, 0.8]) == 1


def test_holm_steps_down_and_stays_monotonic():
    assert holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
    assert holm([0.6, 0.7]) == [1, 1]


@pytest.mark.parametrize(("subjects", "models"), [(5, 2), (6, 2), (6, 3), (7, 3), (9, 6), (10, 6)])
def test_the_fewest_subjects_that_can_show_a_difference(subjects, models):
    ladder = {str(k): k * np.arange(1, subjects + 1) for k in range(models)}
    assert (min(pairwise_tests(ladder).values()) < 0.05) == can_be_significant(subjects, models)
