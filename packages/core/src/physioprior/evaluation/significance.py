"""Intervals and paired tests. The unit of observation is a subject or a fold, never a trial."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from physioprior.errors import InputError

ALPHA = 0.05


def confidence_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """Student's 95% interval for the mean; None for a single value."""
    if len(values) < 2:
        return None
    half = float(stats.t.ppf(1 - ALPHA / 2, len(values) - 1) * stats.sem(values))
    return float(np.mean(values)) - half, float(np.mean(values)) + half


def wilcoxon(first: Sequence[float], second: Sequence[float]) -> float:
    """The two-sided p-value of the signed-rank test; equal pairs are left out."""
    if len(first) != len(second):
        raise InputError(f"{len(first)} scores cannot pair with {len(second)}. Use the same folds.")
    differences = np.round(np.subtract(first, second), 10)  # so that equal gaps tie exactly
    differences = differences[differences != 0]
    return float(stats.wilcoxon(differences).pvalue) if len(differences) > 1 else 1.0


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, in the order given."""
    order = np.argsort(p_values)
    stepped = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(stepped), 1)[np.argsort(order)].tolist()


def pairwise_tests(scores: Mapping[str, Sequence[float]]) -> dict[frozenset[str], float]:
    """Holm-adjusted Wilcoxon tests between all models, on scores in one order of subjects.

    All pairs form the family, because the winner is known only after looking at the scores.
    """
    pairs = list(itertools.combinations(scores, 2))
    adjusted = holm([wilcoxon(scores[a], scores[b]) for a, b in pairs])
    return dict(zip(map(frozenset, pairs), adjusted, strict=True))


def can_be_significant(subjects: int, models: int) -> bool:
    """Whether :func:`pairwise_tests` would fall below ALPHA if one model won on every subject."""
    return models * (models - 1) / 2 * 2.0 ** (1 - subjects) < ALPHA
