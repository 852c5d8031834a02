"""Early stopping on held-out examples."""

import copy
import warnings
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor, nn

from physioprior.evaluation.metrics import scores
from physioprior.models.training.loop import infer
from physioprior.models.training.search import inner_split


def validation_split(
    targets: NDArray[np.int64], groups: NDArray[Any] | None, seed: int, share: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Training and validation rows. Whole subjects are held out, unless training loses a class."""
    for split_groups in (groups, None):
        train_rows, validation_rows = inner_split(targets, split_groups, seed, share)
        if len(validation_rows) and set(targets[train_rows]) == set(targets):
            return train_rows, validation_rows
    warnings.warn("There are too few examples to stop on, so the last epoch counts.", stacklevel=2)
    return np.arange(len(targets)), np.arange(0)


class EarlyStopping:
    """Keeps the weights with the best macro-F1, with ties decided by the cross-entropy."""

    def __init__(self, inputs: NDArray[np.float32], targets: NDArray[Any], patience: int) -> None:
        self.inputs, self.targets = torch.from_numpy(inputs), torch.from_numpy(targets)
        self.patience = patience
        self.epochs_without_gain = 0
        self._best_score = (-np.inf, -np.inf)
        self.best_weights: dict[str, Tensor] = {}

    def observe(self, network: nn.Module) -> dict[str, float]:
        logits = infer(network, self.inputs, batch_size=16)
        cross_entropy = float(F.cross_entropy(logits, self.targets))
        metrics = scores(self.targets.numpy(), logits.argmax(dim=1).numpy())
        score = metrics["macro_f1"], -cross_entropy
        self.epochs_without_gain += 1
        if score > self._best_score:
            self._best_score, self.epochs_without_gain = score, 0
            self.best_weights = copy.deepcopy(network.state_dict())
        return {
            "validation_cross_entropy": cross_entropy,
            "validation_accuracy": metrics["accuracy"],
            "validation_macro_f1": metrics["macro_f1"],
        }
