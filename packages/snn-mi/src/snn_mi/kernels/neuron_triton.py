"""The LIF neuron in Triton, with one GPU thread for each neuron.

Sequences are (time, neurons), and other tensors (neurons,). Products and sums are rounded
separately, as torch rounds them, because the last digit can decide a spike.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from physioprior.kernels import gpu

_BLOCK = 128
_OPTIONS = {"BLOCK": _BLOCK, "num_warps": 4, "enable_fp_fusion": False}


@triton.jit
def _forward(
    current: tl.tensor, decay: tl.tensor, threshold: tl.tensor, spikes: tl.tensor,
    steps: int, neurons: int, BLOCK: tl.constexpr,
) -> None:  # fmt: skip
    offsets = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    mask = offsets < neurons
    decays = tl.load(decay + offsets, mask, other=0.0)
    thresholds = tl.load(threshold + offsets, mask, other=1.0)
    u = tl.zeros((BLOCK,), tl.float32)
    for _ in range(steps):
        u = decays * u + tl.load(current + offsets, mask, other=0.0)
        fired = (u >= thresholds).to(tl.float32)
        tl.store(spikes + offsets, fired, mask)
        u = (1.0 - fired) * u
        offsets += neurons


@triton.jit
def _backward(
    current: tl.tensor, decay: tl.tensor, threshold: tl.tensor,
    d_spikes: tl.tensor, potentials: tl.tensor,
    d_current: tl.tensor, d_decay: tl.tensor, d_threshold: tl.tensor,
    alpha: float, slope: float, steps: int, neurons: int, BLOCK: tl.constexpr,
) -> None:  # fmt: skip
    offsets = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    mask = offsets < neurons
    decays = tl.load(decay + offsets, mask, other=0.0)
    thresholds = tl.load(threshold + offsets, mask, other=1.0)
    u = tl.zeros((BLOCK,), tl.float32)
    for _ in range(steps):
        u = decays * u + tl.load(current + offsets, mask, other=0.0)
        tl.store(potentials + offsets, u, mask)
        u = (1.0 - (u >= thresholds).to(tl.float32)) * u
        offsets += neurons
    tl.debug_barrier()  # before those potentials are read

    d_u = tl.zeros((BLOCK,), tl.float32)
    d_decays, d_thresholds = tl.zeros((BLOCK,), tl.float32), tl.zeros((BLOCK,), tl.float32)
    for _ in range(steps):
        offsets -= neurons
        u = tl.load(potentials + offsets, mask, other=0.0)
        surrogate = tl.maximum(alpha - slope * tl.abs(u - thresholds), 0.0)
        through_spike = tl.load(d_spikes + offsets, mask, other=0.0) * surrogate
        carried = tl.where(u >= thresholds, 0.0, d_u)
        d_u = through_spike + decays * carried
        tl.store(d_current + offsets, d_u, mask)
        d_decays += u * carried
        d_thresholds -= through_spike
    tl.store(d_decay + offsets, d_decays, mask)
    tl.store(d_threshold + offsets, d_thresholds, mask)


def forward(current: Tensor, decay: Tensor, threshold: Tensor) -> Tensor:
    spikes, grid = torch.empty_like(current), (triton.cdiv(len(decay), _BLOCK),)
    sizes = len(current), len(decay)
    gpu.launch(_forward, grid, current, decay, threshold, spikes, *sizes, **_OPTIONS)
    return spikes


def backward(
    current: Tensor, decay: Tensor, threshold: Tensor, alpha: float, beta: float, d_spikes: Tensor
) -> tuple[Tensor, ...]:
    gradients = tuple(torch.empty_like(tensor) for tensor in (current, decay, threshold))
    gpu.launch(
        _backward, (triton.cdiv(len(decay), _BLOCK),),
        current, decay, threshold, d_spikes, torch.empty_like(current), *gradients,
        alpha, alpha / beta, len(current), len(decay), **_OPTIONS,
    )  # fmt: skip
    return gradients
