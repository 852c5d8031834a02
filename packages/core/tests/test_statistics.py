"""Intervals and tests, against enumeration and against data in which there is nothing to find."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from physioprior import Trials
from physioprior.cli.shared.cross_validation import cross_validate
from physioprior.evaluation import chance_score, confidence_interval, scores, wilcoxon
from physioprior.evaluation.predictions import Predictions, by_subject
from physioprior.evaluation.statistics.chance import Score
from physioprior.evaluation.statistics.significance import (
    can_be_significant,
    holm,
    pairwise_tests,
    rank_models,
)
from physioprior.evaluation.statistics.subject_scores import SubjectScores


def test_the_interval_is_students():
    half = 4.302653 * 0.1 / np.sqrt(3)
    assert confidence_interval([0.6, 0.7, 0.8]) == pytest.approx((0.7 - half, 0.7 + half))
    assert confidence_interval([0.6]) is None


def enumerated(differences):
    differences = np.array([difference for difference in differences if difference])
    ranks = stats.rankdata(np.abs(differences))
    signs = 1 - 2 * (np.arange(2 ** len(ranks))[:, None] >> np.arange(len(ranks)) & 1)
    return np.mean(np.abs(signs @ ranks) >= abs(np.sign(differences) @ ranks))


@given(st.lists(st.integers(-3, 5), min_size=1, max_size=17))
def test_wilcoxon_agrees_with_enumeration_among_ties_and_zeros(differences):
    first = 0.5 + np.array(differences) / 45
    assert wilcoxon(first, np.full(len(first), 0.5)) == pytest.approx(enumerated(differences))


def test_one_tie_does_not_cost_a_clean_sweep_its_significance():
    gains = [1, *range(1, 15)]
    assert (
        91 * wilcoxon(gains, [0] * 15)
        == pytest.approx(91 * 2 / 2**15)
        == pytest.approx(0.0056, abs=1e-4)
    )
    mixed = [*gains, -3, -1]
    assert wilcoxon(mixed, [0] * 17) == pytest.approx(enumerated(mixed))
    many = np.random.default_rng(0).normal(0.1, 1, 301)
    assert wilcoxon(many, 0 * many) == pytest.approx(wilcoxon(many[1:], 0 * many[1:]), abs=0.03)


def test_holm_steps_down_and_stays_monotonic():
    assert holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
    assert holm([0.6, 0.7]) == [1, 1]


@pytest.mark.parametrize(("subjects", "models"), [(5, 2), (6, 2), (6, 3), (7, 3), (9, 6), (10, 6)])
def test_the_fewest_subjects_that_can_show_a_difference(subjects, models):
    ladder = {str(k): k * np.arange(1, subjects + 1) for k in range(models)}
    least = min(pairwise_tests(ladder, wilcoxon).values())
    assert (least < 0.05) == can_be_significant(subjects, models)


def test_friedman_and_nemenyi_give_the_textbook_values():
    ranking = rank_models({"best": [0.9] * 10, "middle": [0.8] * 10, "last": [0.7] * 10})
    assert ranking.ranks == {"best": 1, "middle": 2, "last": 3}
    assert ranking.chi_square == pytest.approx(20)
    assert ranking.critical_difference == pytest.approx(2.343 * np.sqrt(12 / 60), abs=1e-3)
    assert (ranking.pair_p_values[0] < 0.05).tolist() == [False, False, True]
    assert rank_models(dict.fromkeys("abc", (0.5,) * 6)) is None
    assert rank_models({"a": [0.9] * 5, "b": [0.8] * 5, "c": [0.7] * 5}) is None


def test_friedman_agrees_with_enumeration_among_ties():
    table = np.array([[3, 1, 1], [3, 2, 1], [2, 2, 1], [1, 2, 3], [3, 1, 2], [2, 1, 1]])
    ranks = stats.rankdata(table, axis=1)
    sums = np.array(list(product(*(permutations(row) for row in ranks)))).sum(axis=1)
    exact = np.mean(np.square(sums).sum(axis=1) >= np.square(ranks.sum(axis=0)).sum())
    assert rank_models(dict(zip("abc", table.T, strict=True))).p_value == pytest.approx(
        exact, abs=0.01
    )
    assert abs(stats.friedmanchisquare(*table.T).pvalue - exact) > 0.015


@pytest.mark.parametrize("shares", [[0.25] * 4, [0.8, 0.15, 0.05]])
def test_chance_for_macro_f1_is_what_the_best_guessing_scores(shares):
    rng = np.random.default_rng(0)
    truth, guessed = rng.choice(len(shares), (2, 20000), p=shares)
    chance = chance_score(truth, "macro_f1")
    assert chance == pytest.approx(scores(truth, guessed)["macro_f1"], abs=0.01)
    for other in rng.dirichlet(np.ones(len(shares)), 5):
        assert scores(truth, rng.choice(len(shares), 20000, p=other))["macro_f1"] < chance + 0.01


def pooled_cell(subjects, truth, predicted, fold=1):
    probabilities = {"clean": np.eye(3)[predicted]}
    names = "key", "table", "data", "kfold", "model", "all"
    rest = np.arange(len(truth)), truth.astype(str), ["0", "1", "2"], probabilities, [], {}, []
    return Predictions(*names, fold, 0, 1, 0.0, *rest, subjects=subjects.astype(str))


def test_pooled_folds_are_judged_over_their_subjects():
    rng, subjects = np.random.default_rng(0), np.repeat(np.arange(8), 10)
    truth = rng.integers(3, size=80)
    predicted = [
        np.where(rng.random(80) < skill, truth, rng.integers(3, size=80)) for skill in (0.7, 0.3)
    ]
    cells = [pooled_cell(subjects, truth, labels) for labels in predicted]
    pooled, apart = (
        SubjectScores.from_cells(variant, "clean", "accuracy")
        for variant in (cells[:1], by_subject(cells[:1]))
    )
    assert (len(pooled), pooled.unit) == (8, "subject")
    assert pooled.interval() == pytest.approx(apart.interval())

    def gap(swapped):
        ours, theirs = np.where(np.array(swapped)[subjects], predicted[::-1], predicted)
        return abs(scores(truth, ours)["macro_f1"] - scores(truth, theirs)["macro_f1"])

    gaps = np.array([gap(swapped) for swapped in product((False, True), repeat=8)])
    good, poor = (SubjectScores.from_cells([cell], "clean", "macro_f1") for cell in cells)
    assert good.p_against(poor) == pytest.approx(np.mean(gaps >= gaps[0] - 1e-12))
    assert good.p_against(poor) < 0.05 < good.p_against(good)

    alone = [replace(cells[0], subjects=np.full(80, "1"), fold=fold) for fold in (1, 2, 3)]
    assert SubjectScores.from_cells(alone, "clean", "accuracy").unit == "fold"


def test_the_test_is_of_the_score_that_is_shown():
    """Each model names one class in a fold. Only all folds together would tell them apart."""
    subjects, truth = np.repeat(np.arange(8), 3), np.arange(24) % 3
    steady, varying = (
        [pooled_cell(subjects + 8 * k, truth, 0 * truth + step * k, fold=k) for k in range(3)]
        for step in (0, 1)
    )
    first, second = (
        SubjectScores.from_cells(cells, "clean", "macro_f1") for cells in (steady, varying)
    )
    assert first.score == pytest.approx(second.score)
    assert first.p_against(second) == 1
    assert first.interval(baseline=second) == pytest.approx((0, 0), abs=1e-9)


def test_a_gain_in_one_patient_is_not_significant_however_many_there_are():
    subjects, truth = np.repeat(np.arange(20), 10), np.r_[[2] * 10, np.arange(190) % 2]
    good, poor = (
        SubjectScores.from_cells([pooled_cell(subjects, truth, predicted)], "clean", "macro_f1")
        for predicted in (truth, truth % 2)
    )
    assert good.score - poor.score > 0.3
    assert good.p_against(poor) == 1


class NearestMean:
    def __init__(self, train):
        self.classes = np.unique(train.labels)
        self.means = np.array([train.signals[train.labels == c].mean(axis=0) for c in self.classes])

    def predict(self, trials):
        distances = np.square(trials.signals[:, None] - self.means).sum(axis=(2, 3))
        return self.classes[distances.argmin(axis=1)]


def verdicts(sets, trials, signal):
    rng, labels = np.random.default_rng(0), np.arange(trials) % 2
    for _ in range(sets):
        signals = rng.standard_normal((trials, 4, 5)) + signal * labels[:, None, None]
        data = Trials(signals, 100, labels=labels, subjects=["1"] * trials, sessions=["1"] * trials)
        yield list(cross_validate(data, lambda train, _: NearestMean(train), 5))[-1]


def test_fit_seldom_calls_noise_better_than_chance_and_finds_a_signal(monkeypatch):
    monkeypatch.setattr("physioprior.cli.shared.cross_validation.log", lambda _: None)
    monkeypatch.setattr("physioprior.evaluation.statistics.chance._PERMUTATIONS", 499)
    assert np.mean(["is better than chance" in line for line in verdicts(500, 60, 0)]) <= 0.07
    assert np.mean(["is better than chance" in line for line in verdicts(40, 60, 0.4)]) > 0.85


def test_naming_one_class_is_chance_however_common_it_is():
    truth, rows = np.array([0] * 45 + [1] * 5), np.arange(50)
    assert Score(truth, 0 * truth, rows, rows % 5).p_value == 1
    assert Score(0 * truth, truth, rows, rows % 5).p_value == 1
    assert Score(truth, truth, rows, truth).p_value == 1
    assert Score(truth, truth, rows, rows % 5).p_value < 0.01


def test_an_interval_counts_blocks_and_allows_for_cross_validation():
    rows = np.arange(80)
    truth, wilson = rows // 2 % 2, stats.binomtest(30, 40).proportion_ci(method="wilson")
    predicted = np.where(rows < 60, truth, 1 - truth)
    for blocks, factor in ((rows, 2), (rows // 2, 1)):
        assert Score(truth, predicted, blocks, 0 * rows, None, factor).interval == pytest.approx(
            wilson
        )


@pytest.mark.parametrize("n_people", [5, 16])
def test_the_interval_over_people_covers_their_true_mean(n_people):
    rng, rows = np.random.default_rng(0), np.arange(45 * n_people)
    people, covered = rows // 45, 0
    for _ in range(300):
        wrong = rng.random(len(rows)) > rng.beta(7, 3, n_people)[people]
        low, high = Score(rows % 2, (rows + wrong) % 2, rows, people, people, 2).interval
        covered += low <= 0.7 <= high
    assert covered >= 0.9 * 300
