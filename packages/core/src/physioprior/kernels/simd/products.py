"""A small matrix product inside a kernel, with the accumulators in registers."""

import numpy as np

from physioprior.kernels.simd.memory import load, store
from physioprior.kernels.simd.vector import LANES, Array, routine, splat

_TILE = 4  # rows of the result at a time


@routine
def product(a: Array, b: Array, out: Array, is_added: bool) -> None:
    """Write or add ``a @ b`` to ``out``. ``a`` may be transposed; rows of ``b`` are whole vectors.

    Those of ``out`` may be shorter when adding. Then ``b`` must end in zeros, which are added to
    whatever follows in memory.
    """
    rows, inner = a.shape
    for column in range(0, out.shape[1], LANES):
        for row in range(0, rows, _TILE):
            last = np.uint64(rows - 1)  # a short last tile repeats its last row
            r0 = np.uint64(row)
            r1, r2 = min(r0 + np.uint64(1), last), min(r0 + np.uint64(2), last)
            r3 = min(r0 + np.uint64(3), last)
            z0 = z1 = z2 = z3 = splat(0.0)
            for k in range(np.uint64(inner)):
                x = load(b, (k, column))
                z0, z1 = z0 + x * a[r0, k], z1 + x * a[r1, k]
                z2, z3 = z2 + x * a[r2, k], z3 + x * a[r3, k]
            for offset, z in enumerate((z0, z1, z2, z3)):
                if row + offset < rows:
                    index = row + offset, column
                    store(out, index, z + load(out, index) if is_added else z)
