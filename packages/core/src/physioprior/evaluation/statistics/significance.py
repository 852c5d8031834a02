"""Intervals and paired tests. The unit of observation is a subject or a fold, never a trial."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from physioprior._utils.errors import InputError
from physioprior.evaluation.metrics import score_of_counts

ALPHA = 0.05

_MOST_EXACT = 300  # pairs; the exact test's cost grows with their cube
_SWAPS = 2**15

Scores = TypeVar("Scores")


def confidence_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """Student's 95% interval for the mean; None for a single value."""
    if len(values) < 2:
        return None
    half = float(stats.t.ppf(1 - ALPHA / 2, len(values) - 1) * stats.sem(values))
    return float(np.mean(values)) - half, float(np.mean(values)) + half


def wilcoxon(first: Sequence[float], second: Sequence[float]) -> float:
    """The two-sided p-value of the signed-rank test; equal pairs are left out.

    It is exact for up to 300 pairs, with or without ties.
    """
    if len(first) != len(second):
        raise InputError(f"{len(first)} scores cannot pair with {len(second)}. Use the same folds.")
    differences = np.round(np.subtract(first, second), 10)  # so that equal gaps tie exactly
    differences = differences[differences != 0]
    if len(differences) > _MOST_EXACT:
        return float(stats.wilcoxon(differences).pvalue)
    # SciPy turns to the normal approximation at any tie. Doubled, shared ranks are whole numbers.
    ranks = (2 * stats.rankdata(np.abs(differences))).astype(int)
    chances = np.zeros(min(ranks[differences > 0].sum(), ranks[differences < 0].sum()) + 1)
    chances[0] = 1  # of each sum of ranks up to the one that was seen
    for rank in ranks:
        chances[rank:] += chances[:-rank].copy()
        chances /= 2
    return min(2 * float(chances.sum()), 1.0)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, in the order given."""
    order = np.argsort(p_values)
    stepped = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(stepped), 1)[np.argsort(order)].tolist()


def paired_permutation_test(
    first: NDArray[np.float64], second: NDArray[np.float64], metric: str
) -> float:
    """The two-sided p-value for a gap between two models' pooled scores.

    Each has counts (subjects, folds, true, predicted). If the models are alike, a subject's
    predictions may as well be swapped between them. All swaps are tried, or else many at random.
    """
    moved = (second - first)[(second != first).any(axis=(1, 2, 3))]
    totals = first.sum(axis=0), second.sum(axis=0)

    def gaps(swaps: NDArray[Any]) -> NDArray[np.float64]:
        change = np.tensordot(swaps.astype(float), moved, 1)
        ours, theirs = totals[0] + change, totals[1] - change
        return np.abs(score_of_counts(ours, metric) - score_of_counts(theirs, metric))

    if 2 ** len(moved) <= _SWAPS:
        swaps = np.array(list(itertools.product((False, True), repeat=len(moved))))
    else:
        swaps = np.random.default_rng(0).integers(2, size=(_SWAPS, len(moved)), dtype=bool)
        swaps[0] = False
    found = np.concatenate([gaps(swaps[at : at + 2048]) for at in range(0, len(swaps), 2048)])
    return float(np.mean(found >= found[0] - 1e-10))


def pairwise_tests(
    scores: Mapping[str, Scores], test: Callable[[Scores, Scores], float]
) -> dict[frozenset[str], float]:
    """A paired ``test`` between all models, with Holm's adjustment.

    All pairs form the family, because the winner is known only after looking at the scores.
    """
    pairs = list(itertools.combinations(scores, 2))
    adjusted = holm([test(scores[a], scores[b]) for a, b in pairs])
    return dict(zip(map(frozenset, pairs), adjusted, strict=True))


def can_be_significant(subjects: int, models: int) -> bool:
    """Whether :func:`pairwise_tests` would fall below ALPHA if one model won on every subject."""
    return models * (models - 1) / 2 * 2.0 ** (1 - subjects) < ALPHA
