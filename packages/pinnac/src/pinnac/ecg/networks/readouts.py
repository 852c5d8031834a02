"""What is read from the encoder's h: each beat's class, fibrillation, and a strip's rhythm."""

import numpy as np

from physioprior.learning.model_file import under
from physioprior.signals.arrays import Doubles, Floats
from pinnac.ecg.networks.layers import Dense, Weights, relu, sigmoid, softmax
from pinnac.ecg.networks.trees import Trees
from pinnac.paper.clock import DURATION, EARLY, TEST_CURRENTS, TEST_TIMES

_FLAT = 40  # from where tanh is ±1, whatever the clock adds


class Classifying:
    """The trained twin of ``paper.network.EncoderWithHeads.logits``."""

    def __init__(self, weights: Weights) -> None:
        self._heads, self._classifier = under(weights, "heads"), Dense.of(weights, "classifier")

    def __call__(self, h: Floats) -> Doubles:
        """(features, views, beats) → probabilities (beats, classes)."""
        mean = h.mean(axis=1)
        reads = Dense.of(self._heads, "from_features")(mean)
        each = np.split(reads, len(self._heads["driven"]))
        voltages = [self._voltage(prior, read) for prior, read in enumerate(each)]
        return softmax(self._classifier(np.vstack([mean, *voltages])).astype(float), axis=0).T

    def _voltage(self, prior: int, read: Floats) -> Floats:
        """Its mean over the grid. Without a current in the equation, one is as good as three.

        With tanh x = 1 − 2 / (e²ˣ + 1), the first layer takes one exponential for the whole grid.
        """
        heads, (driven,) = self._heads, self._heads["driven"][prior]
        inner, outer = heads["hidden_weight"][prior].T, heads["output_weight"][prior, :, 0]
        hidden = Dense(-4 * inner, 2 * (inner.sum(axis=1) + heads["hidden_bias"][prior]).T)
        outer = outer * heads["gains"][0]
        bias, trend = heads["output_bias"][prior, 0, 0] + outer.sum(), heads["trend"][prior, 0, 0]
        powers, logits = np.exp(2 * read.clip(-_FLAT, _FLAT)), []
        for time in DURATION * _midpoints(TEST_TIMES):
            onset, share = -np.expm1(-heads["speeds"][0] * time), 2 / DURATION * time - 1
            for current in _midpoints(TEST_CURRENTS if driven else 1):
                clock = np.array([share, np.exp(-time / EARLY), driven * (2 * current - 1)])
                with np.errstate(over="ignore"):
                    first = powers * np.exp(2 * clock @ heads["from_clock"][prior])[:, None]
                    second = hidden(_one_over_next(first))
                    second = _one_over_next(np.exp(second, out=second))
                logits.append(
                    heads["start"][0] + onset * (bias + trend * share - 2 * outer @ second)
                )
        return sigmoid(np.array(logits)).mean(axis=0)


def _one_over_next(x: Floats) -> Floats:
    x += 1
    return np.divide(1, x, out=x)


def _midpoints(count: int) -> Floats:
    return (np.arange(count, dtype=np.float32) + 0.5) / count


class Rhythm:
    """The trained twin of ``pinnac.recipe.networks.RhythmHeads``, and the trees beside it."""

    def __init__(self, weights: Weights) -> None:
        names = ("fibrillation", "each.0", "strip.0", "strip.3")
        self._odds, self._each, self._hidden, self._out = (Dense.of(weights, n) for n in names)
        self.trees = Trees(**under(weights, "trees"))

    def fibrillation(self, h: Floats) -> Floats:
        """(features, views, beats) → each beat's probability."""
        return sigmoid(self._odds(h.mean(axis=1))[0])

    def strip(self, h: Floats, facts: Floats) -> Floats:
        """The logits of one strip's rhythms."""
        each = relu(self._each(h.reshape(len(h), -1))).reshape(-1, *h.shape[1:])
        pooled = np.vstack([each.mean(axis=2), each.max(axis=2), np.c_[facts, facts]])
        return self._out(relu(self._hidden(pooled))).mean(axis=1)
