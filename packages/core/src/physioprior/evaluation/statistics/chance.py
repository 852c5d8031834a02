"""Whether predictions are better than chance, and the confidence interval of their accuracy."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from physioprior.evaluation.statistics.significance import ALPHA, confidence_interval, wilcoxon
from physioprior.signals.arrays import Float64Array, IndexArray

# In cross-validation, each of two trials helps to predict the other, so a chance similarity counts
# twice. That up to doubles the variance of the hits, and a plain binomial test is too generous.
CROSS_VALIDATION_VARIANCE = 2
_PERMUTATIONS = 9999
_USEFUL_KAPPA = 0.4  # 70% of two classes, the usual least accuracy for a brain-computer interface
_POWER = 0.8  # of the test, for estimating how much more data is needed
_MAX_MORE_PEOPLE = 200  # the limit of that estimate


@dataclass(frozen=True, eq=False)
class Score:
    """The accuracy of some predictions. Each array has an entry for every trial.

    The test permutes the classes of whole `blocks` within `strata`. With `people`, the
    accuracy is the mean over people, and the interval is over people.
    """

    truth: NDArray[Any]
    predicted: NDArray[Any]
    blocks: IndexArray
    strata: IndexArray
    people: NDArray[Any] | None = None
    variance_factor: float = 1

    @cached_property
    def weights(self) -> Float64Array:
        """Each trial's weight in the accuracy. Every person has the same total."""
        groups = np.zeros(len(self.truth)) if self.people is None else self.people
        _, members, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        return 1 / (sizes[members] * len(sizes))

    @property
    def accuracy(self) -> float:
        return min(float(self.weights @ (self.truth == self.predicted)), 1.0)

    @cached_property
    def chance(self) -> float:
        """The accuracy of always predicting the commonest class."""
        return max(float(self.weights @ (self.truth == label)) for label in set(self.truth))

    @property
    def n_blocks(self) -> int:
        return len(np.unique(self.blocks))

    @cached_property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval over the blocks, widened to include Student's over the people.

        Student's alone shrinks to nothing where a few people happen to score alike.
        """
        effective_blocks = 1 / np.sum(np.bincount(self.blocks, self.weights) ** 2)
        low, high = wilson_interval(self.accuracy, effective_blocks / self.variance_factor)
        if self.people is not None:
            bounds = confidence_interval(self._accuracy_by(self.people)) or (0.0, 1.0)
            low, high = min(low, bounds[0]), max(high, bounds[1])
        return max(low, 0.0), min(high, 1.0)

    def describe_interval(self) -> str:
        over = "" if self.people is None else f" over {len(set(self.people))} people:"
        return f"95% interval{over} {self.interval[0]:.0%} to {self.interval[1]:.0%}"

    @cached_property
    def p_value(self) -> float:
        return self._permutation_test(self.predicted)

    @property
    def is_significant(self) -> bool:
        """Whether the accuracy is above chance on these recordings."""
        return self.accuracy > self.chance + 1e-9 and self.p_value < ALPHA

    @property
    def is_clearly_above_chance(self) -> bool:
        """Whether it is above chance, and the interval over people is too, if there is one."""
        return self.is_significant and (self.people is None or self.interval[0] > self.chance)

    def is_better_than(self, other: "Score") -> bool:
        """Whether this accuracy is significantly higher, by a paired test over the blocks."""
        first, second = (score._accuracy_by(self.blocks) for score in (self, other))
        return self.accuracy > other.accuracy and wilcoxon(first, second) < ALPHA

    @property
    def target_accuracy(self) -> float:
        """The accuracy that more data should confirm: this one, or at least a useful one."""
        return max(self.accuracy, self.chance + _USEFUL_KAPPA * (1 - self.chance))

    def extra_blocks_needed(self) -> int:
        """How many more blocks it would take to confirm the target accuracy; 0 if none."""
        n_classes, target = len(set(self.truth)), self.target_accuracy
        # The sample size of a one-sided test of a proportion, by the normal approximation
        spread = stats.norm.ppf(1 - ALPHA) * math.sqrt(self.chance * (1 - self.chance))
        spread += stats.norm.ppf(_POWER) * math.sqrt(target * (1 - target))
        needed = self.variance_factor * (spread / (target - self.chance)) ** 2
        if self._permutation_test(self.truth) >= ALPHA:  # not even perfect predictions could pass
            # Each round of one block per class divides the smallest possible p by n_classes!.
            rounds = math.ceil(math.log(1 / ALPHA, math.factorial(n_classes)))
            needed = max(needed, rounds * n_classes, self.n_blocks + 1)
        elif self.interval[1] < target:
            return 0
        return n_classes * max(math.ceil((needed - self.n_blocks) / n_classes), 0)

    def extra_people_needed(self) -> int:
        """How many more people like these would lift the interval over people above chance."""
        assert self.people is not None
        scores = self._accuracy_by(self.people)
        counts = np.arange(len(scores) + 1, len(scores) + _MAX_MORE_PEOPLE)
        margins = stats.t.ppf(1 - ALPHA / 2, counts - 1) * np.std(scores, ddof=1) / np.sqrt(counts)
        return 1 + int(np.sum(self.accuracy - margins <= self.chance))

    def _accuracy_by(self, groups: NDArray[Any]) -> list[float]:
        members = np.unique(groups, return_inverse=True)[1]
        return (np.bincount(members, self.truth == self.predicted) / np.bincount(members)).tolist()

    def _permutation_test(self, predicted: NDArray[Any]) -> float:
        """How often permuted classes score as well, with their variance scaled by the factor."""
        classes, codes = np.unique([self.truth, predicted], return_inverse=True)
        true_codes, predicted_codes = codes.reshape(2, -1)
        _, starts, members = np.unique(self.blocks, return_index=True, return_inverse=True)
        votes = np.zeros((len(starts), len(classes)))  # the weight predicted as each class
        np.add.at(votes, (members, predicted_codes), self.weights)
        block_classes = true_codes[starts].astype(np.min_scalar_type(len(classes)))

        rng = np.random.default_rng(0)
        gain, permuted_gain = 0.0, np.zeros(_PERMUTATIONS)  # accuracy above its expectation
        for stratum in np.unique(self.strata[starts]):
            rows = np.flatnonzero(self.strata[starts] == stratum)
            labels = block_classes[rows]
            expected = votes[rows].sum(axis=0)[labels].mean()
            gain += votes[rows, labels].sum() - expected
            permuted = rng.permuted(np.tile(labels, (_PERMUTATIONS, 1)), axis=1)
            permuted_gain += votes[rows, permuted].sum(axis=1) - expected
        as_good = math.sqrt(self.variance_factor) * permuted_gain >= gain - 1e-12
        return float(1 + as_good.sum()) / (1 + _PERMUTATIONS)


def wilson_interval(accuracy: float, count: float) -> tuple[float, float]:
    """Wilson's 95% interval. Unlike SciPy's, it takes a `count` that is not a whole number."""
    weight = stats.norm.ppf(1 - ALPHA / 2) ** 2 / count
    half = np.sqrt(weight * accuracy * (1 - accuracy) + weight**2 / 4)
    low, high = (accuracy + weight / 2 + np.array([-half, half])) / (1 + weight)
    return float(low), float(high)


def permutation_strata(
    labels: NDArray[Any], subjects: NDArray[np.str_], sessions: NDArray[Any], folds: IndexArray
) -> IndexArray:
    """Number the groups of trials within which the test permutes classes.

    A group is one fold's part of a recording that has several classes, or else of such a person.
    So a model gains nothing by recognising the recording or the person.
    """
    groups = np.zeros(len(labels), np.intp)
    for names in (subjects[:, None], np.c_[subjects, sessions]):
        members = np.unique(names, axis=0, return_inverse=True)[1].ravel()
        for member in np.unique(members):
            if len(set(labels[members == member])) > 1:
                groups[members == member] = groups.max() + 1
    return np.unique(np.c_[folds, groups], axis=0, return_inverse=True)[1].ravel()
