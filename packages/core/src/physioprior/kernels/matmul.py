"""Matrix products for the CPUs on which torch's reach under half of the core's rate."""

import math
from functools import cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior._utils.processor import processor_name
from physioprior.kernels.launch import kernel
from physioprior.kernels.operators import is_eager_on_cpu
from physioprior.kernels.simd.memory import padded, scratch
from physioprior.kernels.simd.products import product
from physioprior.kernels.simd.transposing import copy_rectangle, transpose
from physioprior.kernels.simd.vector import LANES, REGISTER, Array
from physioprior.kernels.threading import ThreadShare, thread_range

_MIN_MULTIPLICATIONS = 2_000_000  # below this, the overhead of a call outweighs its speed
_PANEL_DEPTH = 128  # rows of ``b`` at a time, which stay in the first-level cache
_BLOCK_ROWS = 512  # of the result, in one task


@cache
def is_torch_slow() -> bool:
    """torch's products come from MKL, which uses AVX-512 on Intel's CPUs but not on AMD's."""
    return bool(torch.backends.mkl.is_available() and REGISTER == 16 and "AMD" in processor_name())


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """``a @ b``, for two matrices or two equally long stacks of them."""
    is_supported = is_eager_on_cpu(a, b) and a.shape[:-2] == b.shape[:-2] and a.ndim in (2, 3)
    if not (is_supported and is_torch_slow() and a.shape[-1] == b.shape[-2]):
        return a @ b
    columns = b.shape[-1]
    fills_vectors = 4 * columns >= 3 * padded(columns)
    if not (fills_vectors and a.numel() * columns >= _MIN_MULTIPLICATIONS):
        return a @ b
    return _Product.apply(a, b)


def linear(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """``F.linear`` through ``matmul``."""
    if not (is_eager_on_cpu(x, weight) and is_torch_slow() and x.ndim > 1):
        return F.linear(x, weight, bias)
    return (matmul(x.flatten(0, -2), weight.T) + bias).unflatten(0, x.shape[:-1])


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor) -> Tensor:
        ctx.save_for_backward(a, b)
        out = a.new_empty(*a.shape[:-1], b.shape[-1])
        stacked = out.view(-1, *out.shape[-2:])
        n_tasks = (
            len(stacked) * math.ceil(a.shape[-2] / _BLOCK_ROWS) * math.ceil(b.shape[-1] / LANES)
        )
        _multiply(torch.empty(n_tasks, 0), *_as_stored(a), *_as_stored(b), stacked)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, Tensor | None]:
        (a, b), (needs_a, needs_b) = ctx.saved_tensors, ctx.needs_input_grad
        d_b = None
        if needs_b:  # in the order of ``b``, so that a weight's gradient is not copied
            d_b = matmul(a.mT, d_out) if b.is_contiguous() else matmul(d_out.mT, a).mT
        return matmul(d_out, b.mT) if needs_a else None, d_b


def _as_stored(x: Tensor) -> tuple[Tensor, bool]:
    """A contiguous stack of the matrices, and whether they are transposed in it."""
    is_transposed = not x.is_contiguous() and x.mT.is_contiguous()
    stored = x.mT if is_transposed else x.contiguous()
    return stored.view(-1, *stored.shape[-2:]), is_transposed


@kernel
def _multiply(
    share: ThreadShare,
    tasks: Array,  # only its length counts
    a: Array,
    is_a_transposed: bool,
    b: Array,
    is_b_transposed: bool,
    out: Array,
) -> None:
    (n_rows, n_columns), depth = out.shape[1:], b.shape[2 if is_b_transposed else 1]
    n_panels, n_blocks = padded(n_columns) // LANES, -(-n_rows // _BLOCK_ROWS)
    panel, tile = scratch(_PANEL_DEPTH, LANES), scratch(min(n_rows, _BLOCK_ROWS), LANES)
    for task in thread_range(share, len(tasks)):
        i, block = task // n_panels // n_blocks, task // n_panels % n_blocks
        top, left = block * _BLOCK_ROWS, task % n_panels * LANES
        height, width = min(_BLOCK_ROWS, n_rows - top), min(LANES, n_columns - left)
        for start in range(0, depth, _PANEL_DEPTH):
            stop = min(start + _PANEL_DEPTH, depth)
            if is_b_transposed:
                transpose(b[i], (left, start), (width, stop - start), panel, (0, 0))
            else:
                copy_rectangle(b[i], (start, left), (stop - start, width), panel, (0, 0))
            if is_a_transposed:
                factors = a[i, start:stop, top : top + height].T
            else:
                factors = a[i, top : top + height, start:stop]
            product(factors, panel, tile, start > 0)
        copy_rectangle(tile, (0, 0), (height, width), out[i], (top, left))
