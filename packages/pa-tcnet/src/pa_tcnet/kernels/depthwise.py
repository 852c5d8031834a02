"""Depthwise convolution. The network has seventeen small ones, and torch is slow to start each."""

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from physioprior.kernels.launch import kernel, routine
from physioprior.kernels.operators import fusable, operator, with_first_derivatives
from physioprior.kernels.simd.memory import load, padded, scratch, store
from physioprior.kernels.simd.vector import LANES, Array, splat, total
from physioprior.kernels.threading import Share, thread_range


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
def _in_a_row(x: Array, f: int, before: int, taps: int) -> Array:
    """Feature f of all trials, with zeros between them, so that short ones fill a vector too."""
    batch, _, length = x.shape
    row = scratch(1, padded(batch * (length + taps - 1)) + taps)
    for b in range(batch):
        start = np.uint64(b * (length + taps - 1) + before)
        for t in range(np.uint64(length)):
            row[0, start + t] = x[b, f, t]
    return row


@routine
def _filter_feature(x: Array, weight: Array, before: int, f: int, out: Array) -> None:
    (batch, _, length), taps = x.shape, weight.shape[2]
    row = _in_a_row(x, f, before, taps)
    for t in range(0, row.shape[1] - taps, LANES):
        result = splat(0.0)
        for k in range(taps):
            result = result + load(row, (0, t + k)) * weight[f, 0, np.uint64(k)]
        store(row, (0, t), result)
    for b in range(batch):
        start = np.uint64(b * (length + taps - 1))
        for t in range(np.uint64(length)):
            out[b, f, t] = row[0, start + t]


@kernel
def _filter(share: Share, x: Array, weight: Array, before: int, out: Array) -> None:
    for f in thread_range(share, len(weight)):
        _filter_feature(x, weight, before, f, out)


@routine
def _feature_gradient(x: Array, d_out: Array, before: int, f: int, d_weight: Array) -> None:
    taps = d_weight.shape[2]
    row, d_row = _in_a_row(x, f, before, taps), _in_a_row(d_out, f, 0, taps)
    for k in range(taps):
        sums = splat(0.0)
        for t in range(0, row.shape[1] - taps, LANES):
            sums = sums + load(row, (0, t + k)) * load(d_row, (0, t))
        d_weight[f, 0, k] = total(sums)


@kernel
def _weight_gradient(share: Share, x: Array, d_out: Array, before: int, d_weight: Array) -> None:
    for f in thread_range(share, len(d_weight)):
        _feature_gradient(x, d_out, before, f, d_weight)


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
