"""Early stopping, on examples that are not trained on."""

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


def stopping_split(
    targets: NDArray[np.int64], groups: NDArray[Any] | None, seed: int, share: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Rows to train on and to stop on: whole subjects, unless that takes a class from training."""
    for by in (groups, None):
        rows, held = inner_split(targets, by, seed, share)
        if len(held) and set(targets[rows]) == set(targets):
            return rows, held
    warnings.warn("There are too few examples to stop on, so the last epoch counts.", stacklevel=2)
    return np.arange(len(targets)), np.arange(0)


class EarlyStopping:
    """Keeps the weights with the best macro-F1, and gives up ``patience`` epochs after them."""

    def __init__(self, inputs: NDArray[np.float32], targets: NDArray[Any], patience: int) -> None:
        self.inputs, self.targets = torch.from_numpy(inputs), torch.from_numpy(targets)
        self.patience, self.waited, self._best = patience, 0, (-np.inf, -np.inf)
        self.best_weights: dict[str, Tensor] = {}

    def observe(self, network: nn.Module) -> dict[str, float]:
        logits = infer(network, self.inputs, batch_size=16)
        entropy = float(F.cross_entropy(logits, self.targets))
        scored = scores(self.targets.numpy(), logits.argmax(dim=1).numpy())
        self.waited += 1
        if (scored["macro_f1"], -entropy) > self._best:
            self._best, self.waited = (scored["macro_f1"], -entropy), 0
            self.best_weights = copy.deepcopy(network.state_dict())
        figures = {"cross_entropy": entropy, **{m: scored[m] for m in ("accuracy", "macro_f1")}}
        return {f"validation_{name}": value for name, value in figures.items()}
