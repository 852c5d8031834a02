"""The SIMD helpers, compared with NumPy."""

import numba
import numpy as np
import pytest

from physioprior.kernels.simd.exponentials import exp2, exp2_of_product
from physioprior.kernels.simd.memory import load, store
from physioprior.kernels.simd.transposing import transpose
from physioprior.kernels.simd.vector import LANES, splat


@numba.njit
def powers_of_two(x):
    out = np.empty_like(x)
    for row in range(len(x)):
        store(out, (row, 0), exp2(load(x, (row, 0))))
    return out


def test_exp2_is_as_exact_as_float32():
    x = np.stack([np.linspace(-end, end, 500 * LANES) for end in (1, 125)])
    x = x.astype(np.float32).reshape(-1, LANES)
    np.testing.assert_allclose(powers_of_two(x), np.exp2(x.astype(float)), rtol=3e-7)


@numba.njit
def unclamped_powers(x, factor):
    out = np.empty_like(x)
    for row in range(len(x)):
        store(out, (row, 0), exp2_of_product(load(x, (row, 0)), splat(factor)))
    return out


def test_exp2_needs_no_clamp_within_its_range():
    x = np.linspace(-31.25, 31.25, 500 * LANES, dtype=np.float32).reshape(-1, LANES)
    np.testing.assert_allclose(unclamped_powers(x, 4.0), np.exp2(4 * x.astype(float)), rtol=3e-7)


def test_exp2_holds_at_its_ends_and_lets_nan_show():
    x = np.resize(np.float32([0, -1e4, 1e4, np.nan]), (1, LANES))
    one, least, most, nan = powers_of_two(x)[0, :4]
    assert one == 1  # or a state that should keep would drift
    assert 0 <= least < 1e-37
    assert most > 1e38
    assert np.isnan(nan)


@numba.njit
def transposed(source, shape):
    target = np.zeros((40, 40), np.float32)
    transpose(source, (1, 2), shape, target, (3, 4))
    return target


@pytest.mark.parametrize("shape", [(1, 1), (7, 20), (8, 8), (19, 9)])
def test_transpose_writes_its_rectangle_alone(shape):
    source, expected = np.arange(900, dtype=np.float32).reshape(30, 30), np.zeros((40, 40))
    expected[3:, 4:][: shape[1], : shape[0]] = source[1:, 2:][: shape[0], : shape[1]].T
    np.testing.assert_array_equal(transposed(source, shape), expected)
