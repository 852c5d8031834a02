"""Depthwise convolution. The network has 17 small ones, so torch's overhead per call dominates."""

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.operators import can_fuse_on_cpu, operator, register_backward
from physioprior.kernels.simd.memory import load, padded, scratch, store
from physioprior.kernels.simd.vector import LANES, Array, horizontal_sum, splat
from physioprior.kernels.threading import ThreadShare, thread_range


def depthwise_reference(x: Tensor, weight: Tensor, left_pad: int) -> Tensor:
    """Filter (batch, features, length) with ``weight`` (features, 1, taps), keeping the length.

    Of the taps − 1 zeros of padding, ``left_pad`` precede the signal.
    """
    return F.conv1d(
        F.pad(x, (left_pad, weight.shape[-1] - 1 - left_pad)), weight, groups=len(weight)
    )


def depthwise(x: Tensor, weight: Tensor, left_pad: int) -> Tensor:
    """``depthwise_reference``, fused on a CPU."""
    is_supported = x.shape[1] == len(weight) and 0 <= left_pad < weight.shape[-1]
    if is_supported and can_fuse_on_cpu(x, weight):
        return _depthwise_op(x, weight, left_pad)
    if 2 * left_pad + 1 == weight.shape[-1]:  # symmetric padding saves a GPU two launches
        return F.conv1d(x, weight, padding=left_pad, groups=len(weight))
    return depthwise_reference(x, weight, left_pad)


@inline_routine
def _concatenate_trials(x: Array, f: int, left_pad: int, taps: int) -> Array:
    """Put feature f of all trials in one row, with zero padding, so short trials fill a vector."""
    batch, _, length = x.shape
    row = scratch(1, padded(batch * (length + taps - 1)) + taps)
    for b in range(batch):
        start = np.uint64(b * (length + taps - 1) + left_pad)
        for t in range(np.uint64(length)):
            row[0, start + t] = x[b, f, t]
    return row


@inline_routine
def _filter_feature(x: Array, weight: Array, left_pad: int, f: int, out: Array) -> None:
    (batch, _, length), taps = x.shape, weight.shape[2]
    row = _concatenate_trials(x, f, left_pad, taps)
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
def _filter(share: ThreadShare, x: Array, weight: Array, left_pad: int, out: Array) -> None:
    for f in thread_range(share, len(weight)):
        _filter_feature(x, weight, left_pad, f, out)


@inline_routine
def _feature_gradient(x: Array, d_out: Array, left_pad: int, f: int, d_weight: Array) -> None:
    taps = d_weight.shape[2]
    row, d_row = _concatenate_trials(x, f, left_pad, taps), _concatenate_trials(d_out, f, 0, taps)
    for k in range(taps):
        sums = splat(0.0)
        for t in range(0, row.shape[1] - taps, LANES):
            sums = sums + load(row, (0, t + k)) * load(d_row, (0, t))
        d_weight[f, 0, k] = horizontal_sum(sums)


@kernel
def _weight_gradient(
    share: ThreadShare, x: Array, d_out: Array, left_pad: int, d_weight: Array
) -> None:
    for f in thread_range(share, len(d_weight)):
        _feature_gradient(x, d_out, left_pad, f, d_weight)


@operator("pa_tcnet::depthwise", lambda x, *_: x.new_empty(x.shape))
def _depthwise_op(x: Tensor, weight: Tensor, left_pad: int) -> Tensor:
    out = x.new_empty(x.shape)
    _filter(x.contiguous(), weight.contiguous(), left_pad, out)
    return out


@operator(
    "pa_tcnet::depthwise_backward", lambda *args: tuple(x.new_empty(x.shape) for x in args[:2])
)
def _depthwise_backward_op(
    x: Tensor, weight: Tensor, left_pad: int, d_out: Tensor
) -> tuple[Tensor, Tensor]:
    d_out = d_out.contiguous()
    d_x, d_weight = x.new_empty(x.shape), x.new_empty(weight.shape)
    _filter(d_out, weight.contiguous().flip(-1), weight.shape[-1] - 1 - left_pad, d_x)
    _weight_gradient(x.contiguous(), d_out, left_pad, d_weight)
    return d_x, d_weight


register_backward("pa_tcnet::depthwise", lambda *args: (*_depthwise_backward_op(*args), None))
