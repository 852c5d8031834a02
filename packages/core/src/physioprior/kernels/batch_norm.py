"""Batch norm for fused kernels, which compute its statistics along with something else."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Moments = tuple[Tensor, Tensor]  # each feature's mean and biased variance


def moments_from_sums(sums: Tensor, count: int) -> Moments:
    """``sums`` (2, features) are those of ``count`` values, and of their squares."""
    mean, mean_square = sums / count
    return mean, (mean_square - mean**2).clamp_min(0)


@torch.no_grad()
def update_running_statistics(norm: Any, mean: Tensor, variance: Tensor, count: int) -> None:
    """Do what the ``BatchNorm`` module does for a batch with ``count`` values of each feature."""
    norm.num_batches_tracked += 1
    momentum = 1 / norm.num_batches_tracked if norm.momentum is None else norm.momentum
    norm.running_mean.lerp_(mean.to(norm.running_mean.dtype), momentum)
    unbiased = variance * count / (count - 1)
    norm.running_var.lerp_(unbiased.to(norm.running_var.dtype), momentum)


def gain_and_offset(norm: Any, moments: Callable[[], Moments], count: int) -> tuple[Tensor, Tensor]:
    """The affine map of the ``BatchNorm`` module. In training, it uses and records ``moments``."""
    if norm.training:
        mean, variance = moments()
        update_running_statistics(norm, mean, variance, count)
    else:
        mean, variance = norm.running_mean.double(), norm.running_var.double()
    gain = norm.weight * torch.rsqrt(variance + norm.eps)
    return gain, norm.bias - gain * mean
