import numba
import numpy as np
import pytest

from pa_tcnet.kernels.simd.transposing import transpose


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
