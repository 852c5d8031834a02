"""The stem's temporal convolutions by Winograd's F(4, 4), with 7 multiplications in place of 16.

Four outputs of four taps are a product of polynomials, which is computed at seven points. So a
long convolution becomes seven, each with a quarter of the taps and of the samples. A filtered
signal is stored by phase: sample t is at (t mod 4) · quarter + t // 4. Filters go in groups of
five of the same length, which fills the registers, and a ``span`` is a group's range of taps / 4.
"""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pa_tcnet.kernels.simd.memory import load_repeated, load_staggered
from physioprior.kernels.launch import inline_routine
from physioprior.kernels.simd.memory import accumulate, load, padded, scratch, store
from physioprior.kernels.simd.vector import LANES, PARTS, REGISTER, Array, Vector, inlined, splat

GROUP = 5  # filters per group; ``convolve`` and ``correlate`` are unrolled for this number
PHASES, POINTS = 4, 7

_FINITE_POINTS = np.array([0, 1, -1, 2, -2, 0.5])  # the last point is infinity
_POWERS = {
    count: np.vstack([_FINITE_POINTS[:, None] ** np.arange(count), np.eye(count)[-1]])
    for count in (PHASES, POINTS)
}
_SIGNAL_TRANSFORM = np.linalg.inv(_POWERS[POINTS]).T.astype(np.float32, order="C")
_FILTER_TRANSFORM = torch.from_numpy(_POWERS[PHASES])


def transform_filters(filters: Tensor) -> Tensor:
    """(filters, taps) → (POINTS, filters, taps / 4)."""
    quarters = F.pad(filters, (0, -filters.shape[1] % PHASES)).view(-1, PHASES)
    return (_FILTER_TRANSFORM @ quarters.T.double()).float().view(POINTS, len(filters), -1)


def gradient_of_taps(d_transformed: Tensor, taps: int) -> Tensor:
    """Sum (batch, POINTS, filters, taps / 4) to (filters, taps). The points partly cancel."""
    total = d_transformed.sum(dim=0, dtype=torch.float64).permute(1, 2, 0)
    return (total @ _FILTER_TRANSFORM).flatten(1)[:, :taps].float().contiguous()


@inline_routine
def transform_trial(trial: Array, left_pad: int, quarter: int, quarter_taps: int) -> Array:
    """(channels, samples) → (channels · POINTS, ·), padded with zeros."""
    width = quarter + padded(quarter_taps + PARTS)
    by_phase, out = scratch(PHASES, width + 1), scratch(len(trial) * POINTS, width)
    for c in range(len(trial)):
        for t in range(np.uint64(trial.shape[1])):
            at = t + np.uint64(left_pad)
            by_phase[at % np.uint64(PHASES), at // np.uint64(PHASES)] = trial[c, t]
        for point in range(POINTS):
            for t in range(0, width, LANES):
                total = splat(0.0)
                for k in range(POINTS):
                    sample = load(by_phase, (k % PHASES, t + k // PHASES))
                    total = total + sample * _SIGNAL_TRANSFORM[point, k]
                store(out, (c * POINTS + point, t), total)
    return out


@inlined
def convolve(
    signal: Array, c: int, t: int, filters: Array, f: int, span: Array, out: Array
) -> None:
    """Filter one vector of channel c by filters f to f + 4, into ``out`` (5, POINTS · LANES)."""
    for point in range(np.uint64(POINTS)):
        z0 = z1 = z2 = z3 = z4 = splat(0.0)
        for k in range(np.uint64(span[0]), np.uint64(span[1])):
            x = load(signal, (c * POINTS + np.int64(point), t + np.int64(k)))
            z0 = z0 + x * filters[point, np.uint64(f), k]
            z1 = z1 + x * filters[point, np.uint64(f + 1), k]
            z2 = z2 + x * filters[point, np.uint64(f + 2), k]
            z3 = z3 + x * filters[point, np.uint64(f + 3), k]
            z4 = z4 + x * filters[point, np.uint64(f + 4), k]
        for row, z in enumerate((z0, z1, z2, z3, z4)):
            store(out, (row, np.int64(point) * LANES), z)


@inlined
def to_phases(at_points: Array, i: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Row i of ``convolve``'s result, as the filtered signal's four phases."""
    one, minus_one = load(at_points, (i, LANES)), load(at_points, (i, 2 * LANES))
    two, minus_two = load(at_points, (i, 3 * LANES)), load(at_points, (i, 4 * LANES))
    even_1, odd_1, even_2, odd_2 = (
        one + minus_one,
        one - minus_one,
        two + minus_two,
        two - minus_two,
    )
    half = load(at_points, (i, 5 * LANES))
    return (
        load(at_points, (i, 0)) + even_1 + even_2 + half,
        odd_1 + 2.0 * odd_2 + 0.5 * half,
        even_1 + 4.0 * even_2 + 0.25 * half,
        odd_1 + 8.0 * odd_2 + 0.125 * half + load(at_points, (i, 6 * LANES)),
    )


@inlined
def to_points(d_phases: Array, d_points: Array, i: int, t: int) -> None:
    """The transpose of ``to_phases``, from (PHASES, LANES) into (POINTS, 5, quarter)."""
    d0, d1 = load(d_phases, (0, 0)), load(d_phases, (1, 0))
    d2, d3 = load(d_phases, (2, 0)), load(d_phases, (3, 0))
    even_1, odd_1, even_2, odd_2 = d0 + d2, d1 + d3, d0 + 4.0 * d2, d1 + 4.0 * d3
    half = d0 + 0.5 * d1 + 0.25 * d2 + 0.125 * d3
    plus_minus = even_1 + odd_1, even_1 - odd_1, even_2 + 2.0 * odd_2, even_2 - 2.0 * odd_2
    for point, value in enumerate((d0, *plus_minus, half, d3)):
        store(d_points, (point, i, t), value)


@inlined
def correlate(signal: Array, c: int, d_points: Array, span: Array, out: Array) -> None:
    """Add the filters' gradients to ``out`` (POINTS, 5, taps / 4 · REGISTER), lanes not summed."""
    for point in range(POINTS):
        for k in range(span[0], span[1], PARTS):
            w0 = w1 = w2 = w3 = w4 = splat(0.0)
            for t in range(0, d_points.shape[2], REGISTER):
                x = load_staggered(signal, (c * POINTS + point, t + k))
                w0 = w0 + x * load_repeated(d_points, (point, 0, t))
                w1 = w1 + x * load_repeated(d_points, (point, 1, t))
                w2 = w2 + x * load_repeated(d_points, (point, 2, t))
                w3 = w3 + x * load_repeated(d_points, (point, 3, t))
                w4 = w4 + x * load_repeated(d_points, (point, 4, t))
            for row, w in enumerate((w0, w1, w2, w3, w4)):
                accumulate(out, (point, row, k * REGISTER), w)
