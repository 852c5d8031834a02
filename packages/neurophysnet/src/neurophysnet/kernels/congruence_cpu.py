"""Products such as Wᵀ X W for many small matrices X on a CPU, one per SIMD lane.

BLAS is slow at their size. The matrices are flat: (maps, batch, n · n). Entry (i, j) is row
i · n + j of a scratch array.
"""

from numba.extending import register_jitable

from physioprior.kernels.launch import kernel
from physioprior.kernels.simd.memory import padded, row, scratch, store
from physioprior.kernels.simd.products import product
from physioprior.kernels.simd.transposing import transpose
from physioprior.kernels.simd.vector import (
    LANES,
    Array,
    copysign,
    horizontal_sum,
    routine,
    select_positive,
    splat,
)
from physioprior.kernels.threading import ThreadShare, thread_range


@routine
def _read(matrices: Array, first: int, lanes: Array) -> None:
    count = min(LANES, len(matrices) - first)
    if count < LANES:
        for entry in range(len(lanes)):
            store(lanes, (entry, 0), splat(0.0))
    transpose(matrices, (first, 0), (count, len(lanes)), lanes, (0, 0))


@routine
def _write(lanes: Array, matrices: Array, first: int) -> None:
    transpose(lanes, (0, 0), (len(lanes), min(LANES, len(matrices) - first)), matrices, (first, 0))


@register_jitable
def _congruence(x: Array, transposed: Array, half: Array) -> None:
    """Replace X with Wᵀ X W, given Wᵀ. ``half`` gets X W."""
    n = len(transposed)
    for i in range(0, n * n, n):
        product(transposed, x[i : i + n], half[i : i + n], False)
    product(transposed, half.reshape(n, n * LANES), x.reshape(n, n * LANES), False)


@kernel
def forward(share: ThreadShare, matrices: Array, transposed: Array, out: Array) -> None:
    x, half = scratch(out.shape[2], LANES), scratch(out.shape[2], LANES)
    for m in thread_range(share, len(matrices)):
        for first in range(0, matrices.shape[1], LANES):
            _read(matrices[m], first, x)
            _congruence(x, transposed[m], half)
            _write(x, out[m], first)


@kernel
def backward(
    share: ThreadShare,
    matrices: Array,
    weight: Array,  # (maps, n, n)
    transposed: Array,
    d_out: Array,
    d_matrices: Array,  # out, unless it has no maps
    d_weight: Array,  # added to
) -> None:
    n = weight.shape[1]
    x, half, d_y = scratch(n * n, LANES), scratch(n * n, LANES), scratch(n * n, LANES)
    for m in thread_range(share, len(matrices)):
        for first in range(0, matrices.shape[1], LANES):
            _read(d_out[m], first, d_y)
            for i in range(n):  # since X is symmetric, only dY's symmetric part counts
                for j in range(i):
                    mean = 0.5 * (row(d_y, i * n + j) + row(d_y, j * n + i))
                    store(d_y, (i * n + j, 0), mean)
                    store(d_y, (j * n + i, 0), mean)
            _read(matrices[m], first, x)
            for i in range(n):  # dW is the sum of 2 X W dY
                product(transposed[m], x[i * n : (i + 1) * n], half, False)
                for j in range(n):
                    total = splat(0.0)
                    for k in range(n):
                        total = total + row(half, k) * row(d_y, j * n + k)
                    d_weight[m, i, j] += 2 * horizontal_sum(total)
            if len(d_matrices):
                _congruence(d_y, weight[m], half)
                _write(d_y, d_matrices[m], first)


@routine
def _lanewise_product(a: Array, b: Array, b_strides: tuple[int, int], n: int, out: Array) -> None:
    """out = B Aᵀ, where each lane has its own A and B. B's strides are in rows."""
    for i in range(0, n, 2):
        for j in range(0, n, 2):
            i1, j1 = min(i + 1, n - 1), min(j + 1, n - 1)
            z00 = z01 = z10 = z11 = splat(0.0)
            for k in range(n):
                a0, a1 = row(a, i * n + k), row(a, i1 * n + k)
                b0 = row(b, j * b_strides[0] + k * b_strides[1])
                z00, z01 = z00 + b0 * a0, z01 + b0 * a1
                b1 = row(b, j1 * b_strides[0] + k * b_strides[1])
                z10, z11 = z10 + b1 * a0, z11 + b1 * a1
            store(out, (j * n + i, 0), z00)
            store(out, (j * n + i1, 0), z01)
            store(out, (j1 * n + i, 0), z10)
            store(out, (j1 * n + i1, 0), z11)


@kernel
def spectral_backward(
    share: ThreadShare,
    rows: Array,  # (matrices, n · n): the eigenvectors, as rows
    spectra: Array,  # (matrices, 4 · n): the values, mapped values, slopes and tolerances
    d_out: Array,
    d_matrices: Array,  # out
) -> None:
    """The backward pass of ``spectral._SpectralFunction``."""
    n = spectra.shape[1] // 4
    vectors, x, half = scratch(n * n, LANES), scratch(n * n, LANES), scratch(n * n, LANES)
    lanes = scratch(4 * n, LANES)
    for group in thread_range(share, padded(len(rows)) // LANES):
        _read(rows, group * LANES, vectors)
        _read(spectra, group * LANES, lanes)
        _read(d_out, group * LANES, x)
        _lanewise_product(x, vectors, (n, 1), n, half)
        _lanewise_product(half, vectors, (n, 1), n, x)
        for i in range(n):
            for j in range(i + 1):
                gap = row(lanes, i) - row(lanes, j)
                margin = row(lanes, 3 * n + i) + row(lanes, 3 * n + j) - copysign(gap, 1.0)
                mean_slope = 0.5 * (row(lanes, 2 * n + i) + row(lanes, 2 * n + j))
                quotient = (row(lanes, n + i) - row(lanes, n + j)) / gap
                factor = select_positive(margin, mean_slope, quotient)
                entry = 0.5 * (row(x, i * n + j) + row(x, j * n + i)) * factor
                store(x, (i * n + j, 0), entry)
                store(x, (j * n + i, 0), entry)
        _lanewise_product(x, vectors, (1, n), n, half)
        _lanewise_product(half, vectors, (1, n), n, x)
        _write(x, d_matrices, group * LANES)
