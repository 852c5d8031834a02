"""Comparing many models by their ranks: Friedman's test, then Nemenyi's (Demšar, 2006)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from physioprior.evaluation.statistics.significance import ALPHA, can_be_significant

_MANY = 100  # subjects: from here on, χ² is as good as a permutation
_PERMUTATIONS = 9999


@dataclass(frozen=True, eq=False)
class Ranking:
    ranks: dict[str, float]  # each model's mean; 1 is best
    chi_square: float
    p_value: float  # that all models are alike
    critical_difference: float  # the gap in mean rank that is significant at ALPHA
    pair_p_values: NDArray[np.float64]  # (models, models), in the order of ``ranks``


def rank_models(scores: Mapping[str, Sequence[float]]) -> Ranking | None:
    """``scores`` has each model's, in one order of subjects or folds. None if it is too little."""
    table = np.round(np.array(list(scores.values())).T, 10)  # (blocks, models)
    blocks, models = table.shape
    if models < 3 or not can_be_significant(blocks, 2) or not np.ptp(table, axis=1).any():
        return None
    import scikit_posthocs  # it imports statsmodels and seaborn, which takes seconds

    friedman, ranks = stats.friedmanchisquare(*table.T), stats.rankdata(-table, axis=1)
    spread = np.sqrt(models * (models + 1) / (12 * blocks))
    return Ranking(
        dict(zip(scores, ranks.mean(axis=0).tolist(), strict=True)),
        float(friedman.statistic),
        float(friedman.pvalue) if blocks >= _MANY else _by_permutation(ranks),
        float(stats.studentized_range.ppf(1 - ALPHA, models, np.inf) * spread),
        scikit_posthocs.posthoc_nemenyi_friedman(table).to_numpy(),
    )


def _by_permutation(ranks: NDArray[np.float64]) -> float:
    """How often ranks (blocks, models) that are shuffled within each block spread as widely."""
    rng = np.random.default_rng(0)
    sums = sum(rng.permuted(np.tile(block, (_PERMUTATIONS, 1)), axis=1) for block in ranks)
    as_wide = np.square(sums).sum(axis=1) >= np.square(ranks.sum(axis=0)).sum()
    return float(1 + as_wide.sum()) / (1 + _PERMUTATIONS)
