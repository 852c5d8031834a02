"""Boosted trees that tell a strip's rhythm from its features."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

ROUNDS, DEPTH = 250, 4


class Trees(nn.Module):
    """scikit-learn's gradient boosting as arrays, since a model file may hold no pickle.

    Each is (ROUNDS, classes, nodes). A leaf is its own child.
    """

    def __init__(self, classes: int) -> None:
        super().__init__()
        shape = (ROUNDS, classes, 2 ** (DEPTH + 1) - 1)
        self.feature = nn.Buffer(torch.zeros(shape, dtype=torch.uint8))
        self.children_of = nn.Buffer(torch.zeros(*shape, 2, dtype=torch.uint8))
        self.threshold, self.value = (nn.Buffer(torch.zeros(shape)) for _ in range(2))
        self.start = nn.Buffer(torch.zeros(classes))

    def copy_from(self, boosting: Any, example: NDArray[np.float32]) -> None:
        """``boosting`` is a fitted GradientBoostingClassifier, and ``example`` (1, features)."""
        for place, estimator in np.ndenumerate(boosting.estimators_):
            tree, nodes = estimator.tree_, np.arange(estimator.tree_.node_count)
            children = np.c_[tree.children_left, tree.children_right]
            for array, values in (
                (self.feature, tree.feature.clip(0)),
                (self.children_of, np.where(children < 0, nodes[:, None], children)),
                (self.threshold, tree.threshold),
                (self.value, boosting.learning_rate * tree.value.ravel()),
            ):
                array[place][: len(nodes)] = torch.tensor(values)
        logits = torch.tensor(boosting.decision_function(example)[0], dtype=torch.float32)
        self.start.add_(logits - self(torch.from_numpy(example))[0])

    def forward(self, features: Tensor) -> Tensor:
        """(strips, features) → logits (strips, classes)."""
        trees = torch.arange(self.value.shape[:2].numel()) * self.value.shape[2]
        nodes = trees.expand(len(features), -1)
        for _ in range(DEPTH):
            values = features.gather(1, self.feature.flatten()[nodes].long())
            goes_right = values > self.threshold.flatten()[nodes]
            nodes = trees + self.children_of.flatten(0, 2)[nodes, goes_right.long()]
        return self.start + self.value.flatten()[nodes].unflatten(1, (ROUNDS, -1)).sum(dim=1)
