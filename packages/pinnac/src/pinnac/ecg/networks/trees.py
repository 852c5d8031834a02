"""Boosted trees that tell a strip's rhythm from its features."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float32Array

ROUNDS, DEPTH = 250, 4


@dataclass(frozen=True, eq=False)
class Trees:
    """scikit-learn's gradient boosting as arrays, since a model file may hold no pickle.

    Each is (ROUNDS, classes, nodes). A leaf is its own child.
    """

    feature: NDArray[np.uint8]
    children_of: NDArray[np.uint8]  # (…, 2)
    threshold: Float32Array
    value: Float32Array
    start: Float32Array  # (classes,)

    @classmethod
    def of(cls, boosting: Any, example: Float32Array) -> Self:
        """``boosting`` is a fitted GradientBoostingClassifier, and ``example`` (1, features)."""
        shape = (*boosting.estimators_.shape, 2 ** (DEPTH + 1) - 1)
        places = np.zeros(shape, np.uint8), np.zeros((*shape, 2), np.uint8)
        numbers = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        trees = cls(*places, *numbers, np.zeros(shape[1], np.float32))
        for place, estimator in np.ndenumerate(boosting.estimators_):
            tree, nodes = estimator.tree_, np.arange(estimator.tree_.node_count)
            children = np.c_[tree.children_left, tree.children_right]
            for array, values in (
                (trees.feature, tree.feature.clip(0)),
                (trees.children_of, np.where(children < 0, nodes[:, None], children)),
                (trees.threshold, tree.threshold),
                (trees.value, boosting.learning_rate * tree.value.ravel()),
            ):
                array[place][: len(nodes)] = values
        trees.start[:] = boosting.decision_function(example)[0] - trees(example[0])
        return trees

    def __call__(self, features: Float32Array) -> Float32Array:
        """(features,) → logits (classes,)."""
        nodes = roots = np.arange(0, self.value.size, self.value.shape[2])
        for _ in range(DEPTH):
            goes_right = features[self.feature.take(nodes)] > self.threshold.take(nodes)
            nodes = roots + self.children_of.take(2 * nodes + goes_right)
        return self.start + self.value.take(nodes).reshape(self.value.shape[:2]).sum(axis=0)
