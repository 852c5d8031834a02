"""Intervals, paired tests and rank tests. An observation is a subject or a fold, not a trial."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from physioprior._utils.errors import InputError
from physioprior.evaluation.metrics import score_from_confusion
from physioprior.signals.arrays import Float64Array

ALPHA = 0.05

_MAX_EXACT_PAIRS = 300  # the cost of the exact Wilcoxon test grows with their cube
_MAX_SWAPS, _SWAPS_PER_BATCH = 2**15, 2048  # of the paired permutation test
_MIN_CHI_SQUARE_SUBJECTS = 100  # from here on, χ² is as good as permutation in Friedman's test
_PERMUTATIONS = 9999

Scores = TypeVar("Scores")


def confidence_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """Return Student's 95% confidence interval for a mean.

    Parameters
    ----------
    values : sequence of float
        Independent observations, such as one score for each subject.

    Returns
    -------
    tuple of float, or None
        The lower and the upper end, or None for fewer than two values.
    """
    if len(values) < 2:
        return None
    half_width = float(stats.t.ppf(1 - ALPHA / 2, len(values) - 1) * stats.sem(values))
    return float(np.mean(values)) - half_width, float(np.mean(values)) + half_width


def wilcoxon(first: Sequence[float], second: Sequence[float]) -> float:
    """Compare two models with Wilcoxon's signed-rank test.

    Equal pairs are left out. The test is exact for up to 300 other pairs, with or without ties.

    Parameters
    ----------
    first : sequence of float
        One model's scores.
    second : sequence of float
        The other model's scores, on the same subjects and in the same order.

    Returns
    -------
    float
        The two-sided p-value.

    Raises
    ------
    InputError
        If the lengths differ.
    """
    if len(first) != len(second):
        raise InputError(f"{len(first)} scores cannot pair with {len(second)}. Use the same folds.")
    differences = np.round(np.subtract(first, second), 10)  # so that equal gaps tie exactly
    differences = differences[differences != 0]
    if len(differences) > _MAX_EXACT_PAIRS:
        return float(stats.wilcoxon(differences).pvalue)
    # SciPy turns to the normal approximation at any tie. Doubled, shared ranks are whole numbers.
    ranks = (2 * stats.rankdata(np.abs(differences))).astype(int)
    null = np.zeros(min(ranks[differences > 0].sum(), ranks[differences < 0].sum()) + 1)
    null[0] = 1  # the probability of each rank sum, up to the observed one
    for rank in ranks:
        null[rank:] += null[:-rank].copy()
        null /= 2
    return min(2 * float(null.sum()), 1.0)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, in the order given."""
    order = np.argsort(p_values)
    stepped = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(stepped), 1)[np.argsort(order)].tolist()


def paired_permutation_test(first: Float64Array, second: Float64Array, metric: str) -> float:
    """The two-sided p-value for a gap between two models' pooled scores.

    Each has confusion matrices (subjects, folds, true, predicted). Under the null hypothesis, a
    subject's predictions may be swapped between the models. All swaps are tried, or a sample.
    """
    differences = (second - first)[(second != first).any(axis=(1, 2, 3))]
    first_total, second_total = first.sum(axis=0), second.sum(axis=0)

    def gaps_after(swaps: NDArray[Any]) -> Float64Array:
        change = np.tensordot(swaps.astype(float), differences, 1)
        first_scores = score_from_confusion(first_total + change, metric)
        return np.abs(first_scores - score_from_confusion(second_total - change, metric))

    # The first row swaps nobody, and so gives the observed gap.
    if 2 ** len(differences) <= _MAX_SWAPS:
        swaps = np.array(list(itertools.product((False, True), repeat=len(differences))))
    else:
        rng = np.random.default_rng(0)
        swaps = rng.integers(2, size=(_MAX_SWAPS, len(differences)), dtype=bool)
        swaps[0] = False
    batches = np.split(swaps, range(_SWAPS_PER_BATCH, len(swaps), _SWAPS_PER_BATCH))
    gaps = np.concatenate([gaps_after(batch) for batch in batches])
    return float(np.mean(gaps >= gaps[0] - 1e-10))


def pairwise_tests(
    scores: Mapping[str, Scores], test: Callable[[Scores, Scores], float]
) -> dict[frozenset[str], float]:
    """The p-value of a paired `test` for every pair of models, with Holm's adjustment.

    All pairs form the family, because the winner is known only after looking at the scores.
    """
    pairs = list(itertools.combinations(scores, 2))
    adjusted = holm([test(scores[a], scores[b]) for a, b in pairs])
    return dict(zip(map(frozenset, pairs), adjusted, strict=True))


def format_p_value(p_value: float | None, *, in_sentence: bool = False) -> str:
    if p_value is None:
        return "–"
    if p_value < 0.001:
        return "p < 0.001" if in_sentence else "< 0.001"
    return f"p = {p_value:.3f}" if in_sentence else f"{p_value:.3f}"


def can_be_significant(n_subjects: int, n_models: int) -> bool:
    """Whether `pairwise_tests` would fall below ALPHA if one model won on every subject."""
    return n_models * (n_models - 1) / 2 * 2.0 ** (1 - n_subjects) < ALPHA


@dataclass(frozen=True, eq=False)
class Ranking:
    ranks: dict[str, float]  # each model's mean rank; 1 is best
    chi_square: float
    p_value: float  # of Friedman's test that all models are alike
    critical_difference: float  # the gap in mean rank that is significant at ALPHA
    pair_p_values: Float64Array  # Nemenyi's (models, models), in the order of `ranks`


def rank_models(scores: Mapping[str, Sequence[float]]) -> Ranking | None:
    """Compare many models by Friedman's test, then Nemenyi's (Demšar, 2006).

    All models' scores are in the same order of subjects or folds. The result is None if there are
    too few models or subjects, or if all models tie everywhere.
    """
    table = np.round(np.array(list(scores.values())).T, 10)
    n_subjects, n_models = table.shape
    if n_models < 3 or not can_be_significant(n_subjects, 2) or not np.ptp(table, axis=1).any():
        return None
    import scikit_posthocs  # it imports statsmodels and seaborn, which takes seconds

    ranks = stats.rankdata(-table, axis=1)
    chi_square, p_value = stats.friedmanchisquare(*table.T)
    standard_error = np.sqrt(n_models * (n_models + 1) / (12 * n_subjects))
    return Ranking(
        dict(zip(scores, ranks.mean(axis=0).tolist(), strict=True)),
        float(chi_square),
        float(p_value) if n_subjects >= _MIN_CHI_SQUARE_SUBJECTS else _permuted_friedman(ranks),
        float(stats.studentized_range.ppf(1 - ALPHA, n_models, np.inf) * standard_error),
        scikit_posthocs.posthoc_nemenyi_friedman(table).to_numpy(),
    )


def _permuted_friedman(ranks: Float64Array) -> float:
    """How often ranks (subjects, models), shuffled within each subject, spread as widely."""
    rng = np.random.default_rng(0)
    sums = sum(rng.permuted(np.tile(row, (_PERMUTATIONS, 1)), axis=1) for row in ranks)
    as_wide = np.square(sums).sum(axis=1) >= np.square(ranks.sum(axis=0)).sum()
    return float(1 + as_wide.sum()) / (1 + _PERMUTATIONS)
