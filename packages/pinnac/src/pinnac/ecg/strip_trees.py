"""A strip as one row of features, and boosted trees that tell its rhythm from them."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import signal
from torch import Tensor, nn

from physioprior.signals.arrays import Floats
from pinnac.ecg.detection import STEP, Detection
from pinnac.tuned.sequence import rows as row

FACTS, FEATURES = 14, 131  # the facts come first
ROUNDS, DEPTH = 250, 4

_QUANTILES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)
_SAME = 0.04  # two log intervals that are nearer count as equal


def strip_features(rows: Floats, found: Detection, start: float, end: float) -> Floats:
    """(FEATURES,) of the beats between two times, whose ``rows`` these are. They are 4 or more."""
    waves, before = rows[:, row.WAVE], rows[:, row.BEFORE]
    usual = row.usual_of(waves, before)[0]
    p_waves = signal.detrend(waves[:, row.P_WAVE])
    p_wave = np.median(p_waves, axis=0)
    p_size, p_noise = np.linalg.norm(p_wave), np.linalg.norm(p_waves - p_wave, axis=1)
    series = [before, before - np.median(before), np.abs(before[2:] - before[:-2])]
    series += [np.abs(np.diff(before, order)) for order in (1, 2)]
    series += [(waves - usual)[:, part].std(axis=1) for part in (row.P_WAVE, row.QRS, row.T_WAVE)]
    series += [p_waves @ p_wave / (np.linalg.norm(p_waves, axis=1) * p_size + 1e-9)]
    equal = (np.abs(before[:, None] - before) < _SAME) & ~np.eye(len(before), dtype=bool)
    again = equal[1:, 1:] & equal[:-1, :-1]
    centred = before - before.mean()
    order = [equal.mean(), again.mean(), (again.sum() + 1) / (equal.sum() + 2)]
    order += [centred[1:] @ centred[:-1] / (centred @ centred + 1e-9)]
    return np.concatenate(
        [
            _facts(found, start, end),
            *(np.quantile(own, _QUANTILES) for own in series),
            [*order, p_size, p_size / (np.median(p_noise) + 1e-4)],
            usual[::2],
        ],
        dtype=np.float32,
    )


def _facts(found: Detection, start: float, end: float) -> Floats:
    """(FACTS,), scaled for a network: the rate, its spread, and how well the strip was read."""
    first, last = np.searchsorted(found.onsets, (start, end))
    part = replace(found, onsets=found.onsets[first:last])
    gaps, doubt = np.diff(part.onsets)[part.joined()], 1 - found.certainty[first:last]
    logs = np.log(gaps.clip(0.1)) if len(gaps) > 1 else np.zeros(2)
    changes, rate = np.abs(np.diff(logs)), 60 / np.median(np.exp(logs))
    lost = np.diff(np.r_[found.unusable, found.fast].clip(start, end)).sum() / (end - start)
    noise = np.nan_to_num(found.noise[int(start / STEP) : int(end / STEP)], nan=1).mean()
    facts = [np.tanh((rate - limit) / 6) for limit in (50, 60, 100)]
    facts += [np.log(value + 0.01) + 3 for value in (logs.std(), np.median(changes), changes.max())]
    facts += [3 * np.ptp(logs), 3 * np.mean(changes > 0.1), np.log((end - start) / 30), 5 * lost]
    facts += [np.log(share + 0.002) / 2 + 2 for share in (noise, doubt.mean(), np.median(doubt))]
    return np.array([*facts, 4 * doubt.max()], np.float32)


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
        """``boosting`` is a fitted GradientBoostingClassifier, and ``example`` (1, FEATURES)."""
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
        """(strips, FEATURES) → logits (strips, classes)."""
        trees = torch.arange(self.value.shape[:2].numel()) * self.value.shape[2]
        nodes = trees.expand(len(features), -1)
        for _ in range(DEPTH):
            values = features.gather(1, self.feature.flatten()[nodes].long())
            goes_right = values > self.threshold.flatten()[nodes]
            nodes = trees + self.children_of.flatten(0, 2)[nodes, goes_right.long()]
        return self.start + self.value.flatten()[nodes].unflatten(1, (ROUNDS, -1)).sum(dim=1)
