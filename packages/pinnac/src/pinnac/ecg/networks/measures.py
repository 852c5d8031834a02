"""What the encoder computes before its first layer: the twin of that in ``tuned.sequence``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from physioprior.signals.arrays import Floats
from pinnac.ecg.networks.layers import asinh, softmax
from pinnac.tuned.sequence import rows as row
from pinnac.tuned.sequence.rows import NEARBY, P_WAVE, POINTS, QRS, QRS_AND_ST, RUN, T_WAVE

APART = np.abs(np.arange(RUN)[:, None] - np.arange(RUN)).astype(np.float32)  # (beats, beats)


def compared(runs: Floats, real: int) -> tuple[Floats, Floats]:
    """Waves (POINTS, 3, runs, beats) and measures (35, runs, beats), of (runs, RUN, COLUMNS).

    The runs are of one stretch. Each has ``real`` beats, and then its padding.
    """
    columns = runs.transpose(2, 0, 1).copy()
    images = np.empty((POINTS, 3, len(runs), RUN), np.float32)
    waves, measures = columns[row.WAVE], _timing(columns)
    usual = columns[row.USUAL, :1, :1]  # a stretch has one
    early = np.stack([measures[0], measures[0] ** 2], axis=1)  # (runs, 2, beats)
    for part in (P_WAVE, QRS, T_WAVE):
        measures += _likeness(levelled(waves[part]), levelled(usual[part]))
    # Each column is a beat's view of the others.
    others = np.where(np.arange(RUN)[:, None] < real, 0, np.float32(-1e4)) - np.float32(1e3) * (
        APART == 0
    )
    for part in (P_WAVE, QRS_AND_ST):
        shapes = levelled(waves[part])
        powers = (shapes * shapes).sum(axis=0)
        distances = shapes.transpose(1, 2, 0) @ (-2 * shapes).transpose(1, 0, 2)
        distances += powers[:, None]
        distances += powers[:, :, None] + 1e-3
        logs = np.log(np.maximum(distances, np.full_like(APART, 1e-3), out=distances))
        peers = softmax(others - 3 * logs, axis=1)
        mean, square = (early @ peers).transpose(1, 0, 2)
        nearest = np.log(np.einsum("rob,rob->rb", peers, distances))
        measures += [mean, np.sqrt((square - mean**2).clip(0)), nearest / 2 + 1]
        measures += [(nearest - _nearby(nearest)) / 2, (nearest - np.log(powers + 1e-3)) / 2]
        measures += [np.log(np.einsum("rob,rob->rb", peers, peers)) / 2 + 1]
    alike = softmax(others - APART / 8 - 1.5 * logs, axis=1)
    images[:, 0] = waves
    np.subtract(waves, usual, out=images[:, 1])
    np.matmul(waves.transpose(1, 0, 2), alike, out=images[:, 2].transpose(1, 0, 2))
    images *= 8
    images = asinh(images[..., :real])
    images /= 2
    return images, np.stack(measures).clip(-8, 8)[..., :real]


def _nearby(values: Floats) -> Floats:
    """The running median of (runs, beats)."""
    half = NEARBY // 2
    wide = np.concatenate([values[:, half - 1 :: -1], values, values[:, : -half - 1 : -1]], axis=1)
    return ndimage.median_filter(wide.ravel(), NEARBY).reshape(wide.shape)[:, half:-half]


def levelled(waves: NDArray[Any]) -> NDArray[Any]:
    """Each wave of (points, …) less its best straight line."""
    count = len(waves)
    ramp = (2 * np.arange(count) + 1 - count).astype(np.float32)
    rest = np.eye(count, dtype=np.float32) - 1 / count - ramp[:, None] * ramp / (ramp @ ramp)
    return (rest @ waves.reshape(count, -1)).reshape(waves.shape)


def _timing(columns: Floats) -> list[Floats]:
    before, after, median = columns[row.BEFORE], columns[row.AFTER], columns[row.MEDIAN]
    nearby, change = _nearby(before), np.diff(before, prepend=before[:, :1])
    both = np.log(np.exp(before) + np.exp(after)) - 0.693
    ratios = [before - nearby, after - before, after - nearby, both - nearby, change]
    ratios += [before - median, before - columns[row.SLOW], 2 * _nearby(np.abs(change))]
    rates = [3 * (before + 0.25), 4 * (nearby + 0.25), 4 * (median + 0.25)]
    return [*asinh(8 * np.stack(ratios)), *rates]


def _likeness(waves: Floats, usual: Floats) -> Iterator[Floats]:
    def product(one: Floats, other: Floats) -> Any:
        return np.einsum("prb,prb->rb", one, other)

    size, usual_size, apart = (np.sqrt(product(own, own)) for own in (waves, usual, waves - usual))
    size, usual_size, distance = size + 1e-3, usual_size + 1e-3, np.log(apart + 0.02)
    yield 2 * np.tensordot(usual[:, 0, 0], waves, 1) / (size * usual_size) - 1
    yield from (2 * np.log(size / usual_size), distance + 1, 2 * (distance - _nearby(distance)))
