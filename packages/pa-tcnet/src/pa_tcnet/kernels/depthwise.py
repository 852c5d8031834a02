"""Depthwise convolution. The network has seventeen small ones, and torch is slow to start each."""

import torch.nn.functional as F
from numba import prange
from torch import Tensor

from physioprior.kernels.launch import kernel, routine
from physioprior.kernels.operators import fusable, operator, with_first_derivatives
from physioprior.kernels.simd import (
    LANES,
    Array,
    accumulate,
    copy,
    load,
    padded,
    scratch,
    splat,
    store,
    total,
)


def depthwise_reference(x: Tensor, weight: Tensor, before: int) -> Tensor:
    """Filter (batch, features, length) with ``weight`` (features, 1, taps), keeping the length.

    ``before`` of the taps − 1 padding zeros precede the signal.
    """
    return F.conv1d(F.pad(x, (before, weight.shape[-1] - 1 - before)), weight, groups=len(weight))


def depthwise(x: Tensor, weight: Tensor, before: int) -> Tensor:
    """:func:`depthwise_reference`, fused on a CPU."""
    if fusable(x, weight) and x.shape[1] == len(weight) and 0 <= before < weight.shape[-1]:
        return _filtered(x, weight, before)
    if 2 * before + 1 == weight.shape[-1]:  # which saves a GPU two launches
        return F.conv1d(x, weight, padding=before, groups=len(weight))
    return depthwise_reference(x, weight, before)


@routine
def _filter_feature(x: Array, taps: Array, before: int, f: int, out: Array) -> None:
    length = x.shape[2]
    rows = scratch(2, padded(length) + padded(len(taps)))  # the padded input, and the output
    for b in range(len(x)):
        copy(x[b, f], rows[0, before:])
        for t in range(0, length, LANES):
            result = splat(0.0)
            for k in range(len(taps)):
                result = result + load(rows, (0, t + k)) * taps[k]
            store(rows, (1, t), result)
        copy(rows[1, :length], out[b, f])


@kernel
def _filter(x: Array, weight: Array, before: int, out: Array) -> None:
    for f in prange(len(weight)):
        _filter_feature(x, weight[f, 0], before, f, out)


@routine
def _feature_gradient(x: Array, d_out: Array, before: int, f: int, d_taps: Array) -> None:
    length = x.shape[2]
    rows = scratch(2, padded(length) + padded(len(d_taps)))  # the padded input, and d_out
    sums = scratch(len(d_taps), LANES)
    for b in range(len(x)):
        copy(x[b, f], rows[0, before:])
        copy(d_out[b, f], rows[1])
        for t in range(0, length, LANES):
            for k in range(len(d_taps)):
                accumulate(sums, (k, 0), load(rows, (0, t + k)) * load(rows, (1, t)))
    for k in range(len(d_taps)):
        d_taps[k] = total(load(sums, (k, 0)))


@kernel
def _weight_gradient(x: Array, d_out: Array, before: int, d_weight: Array) -> None:
    for f in prange(len(d_weight)):
        _feature_gradient(x, d_out, before, f, d_weight[f, 0])


@operator("pa_tcnet::depthwise", lambda x, *_: x.new_empty(x.shape))
def _filtered(x: Tensor, weight: Tensor, before: int) -> Tensor:
    out = x.new_empty(x.shape)
    _filter(x.contiguous(), weight.contiguous(), before, out)
    return out


@operator(
    "pa_tcnet::depthwise_backward", lambda *args: tuple(x.new_empty(x.shape) for x in args[:2])
)
def _filtered_backward(
    x: Tensor, weight: Tensor, before: int, d_out: Tensor
) -> tuple[Tensor, Tensor]:
    d_out, d_x, d_weight = d_out.contiguous(), x.new_empty(x.shape), x.new_empty(weight.shape)
    _filter(d_out, weight.contiguous().flip(-1), weight.shape[-1] - 1 - before, d_x)
    _weight_gradient(x.contiguous(), d_out, before, d_weight)
    return d_x, d_weight


with_first_derivatives("pa_tcnet::depthwise", lambda *args: (*_filtered_backward(*args), None))
