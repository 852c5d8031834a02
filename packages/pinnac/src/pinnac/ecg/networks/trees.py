"""Boosted trees that classify a strip's rhythm from its features."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float32Array

N_ROUNDS, MAX_DEPTH = 250, 4


@dataclass(frozen=True, eq=False)
class Trees:
    """scikit-learn's gradient boosting as arrays, since a model file must not hold a pickle.

    The arrays have shape (rounds, classes, nodes), and their names are keys in the model file. Both
    children of a leaf are the leaf itself.
    """

    feature: NDArray[np.uint8]
    children_of: NDArray[np.uint8]  # (…, 2): left and right
    threshold: Float32Array
    value: Float32Array
    start: Float32Array  # (classes,): the logits before the first round

    @classmethod
    def from_sklearn(cls, boosting: Any, example: Float32Array) -> Self:
        """Convert a fitted ``GradientBoostingClassifier``. ``example`` is any row (1, features)."""
        shape = (*boosting.estimators_.shape, 2 ** (MAX_DEPTH + 1) - 1)
        trees = cls(
            feature=np.zeros(shape, np.uint8),
            children_of=np.zeros((*shape, 2), np.uint8),
            threshold=np.zeros(shape, np.float32),
            value=np.zeros(shape, np.float32),
            start=np.zeros(shape[1], np.float32),
        )
        for index, estimator in np.ndenumerate(boosting.estimators_):
            tree = estimator.tree_
            nodes = np.arange(tree.node_count)
            children = np.c_[tree.children_left, tree.children_right]
            trees.feature[index][nodes] = tree.feature.clip(0)
            trees.children_of[index][nodes] = np.where(children < 0, nodes[:, None], children)
            trees.threshold[index][nodes] = tree.threshold
            trees.value[index][nodes] = boosting.learning_rate * tree.value.ravel()
        trees.start[:] = boosting.decision_function(example)[0] - trees(example[0])
        return trees

    def __call__(self, features: Float32Array) -> Float32Array:
        """(features,) → logits (classes,)."""
        # All trees are descended at once, by indices into the flattened arrays.
        nodes = roots = np.arange(0, self.value.size, self.value.shape[2])
        for _ in range(MAX_DEPTH):
            goes_right = features[self.feature.take(nodes)] > self.threshold.take(nodes)
            nodes = roots + self.children_of.take(2 * nodes + goes_right)
        return self.start + self.value.take(nodes).reshape(self.value.shape[:2]).sum(axis=0)
