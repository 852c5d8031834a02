"""Training the first layer on a CPU: convolution, batch norm, neurons and pooling, fused."""

import math
from functools import cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.kernels.batch_norm import update_running_statistics
from physioprior.kernels.matmul import matmul
from physioprior.kernels.simd.memory import padded
from physioprior.kernels.simd.vector import LANES
from snn_mi.kernels import convolution_cpu, firing_cpu

_BLOCK_SIZE = 64  # samples; more would outgrow the cache, and fewer waste more on the overlap


def pooled_rates(
    x: Tensor, weight: Tensor, norm: nn.BatchNorm1d, neurons: Any, pool: int
) -> Tensor:
    """Map currents (batch, channels, samples) to firing rates (pools, batch, filters).

    ``weight`` is (filters, channels, odd taps), and ``neurons`` is a ReLU or a ``Neurons`` with
    fixed settings. The norm uses the batch's statistics, and ``x`` gets no gradient.
    """
    neuron = []
    if not isinstance(neurons, nn.ReLU):
        neuron = [neurons.decay, neurons.threshold, neurons.alpha, neurons.beta]
    settings = x.new_tensor(neuron), pool, norm.eps
    rates, statistics = _FirstLayer.apply(x.contiguous(), weight, norm.weight, norm.bias, *settings)
    count = len(x) * (x.shape[2] - weight.shape[2] + 1)
    update_running_statistics(norm, statistics[:, 0], statistics[:, 1], count)
    return rates


@cache
def _transforms(taps: int) -> tuple[Tensor, Tensor, Tensor]:
    """The DFT, its inverse for a block's valid outputs, and the map from taps to a bin's mixing.

    The bins lie half a step above the usual ones, so that none is purely real.
    """
    frequencies = 2 * math.pi / _BLOCK_SIZE * (torch.arange(_BLOCK_SIZE // 2).double() + 0.5)

    def waves(length: int) -> Tensor:
        phases = frequencies.outer(torch.arange(length).double() - (length - 1) / 2)
        return torch.stack([phases.cos(), phases.sin()]).float()

    transform, valid = (waves(n)[..., : n // 2] for n in (_BLOCK_SIZE, _BLOCK_SIZE - taps + 1))
    cosine, sine = waves(taps)
    rotations = torch.stack([cosine, sine, -sine, cosine], dim=1).flatten(0, 1)
    return transform.contiguous(), 2 / _BLOCK_SIZE * valid.mT.contiguous(), rotations


class _FirstLayer(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, gain: Tensor, bias: Tensor,
        neuron: Tensor, pool: int, eps: float,
    ) -> tuple[Tensor, Tensor]:  # fmt: skip
        (n_filters, n_channels, taps), batch = weight.shape, len(x)
        transform, inverse, rotations = _transforms(taps)
        mixing = matmul(rotations, weight.flatten(0, 1).T).view(-1, 2, 2, n_filters, n_channels)
        mixing = mixing.transpose(2, 3).reshape(-1, 2 * n_filters, 2 * n_channels)
        n_steps, n_groups = x.shape[2] - taps + 1, math.ceil(batch / LANES)
        step = 2 * inverse.shape[1]
        n_blocks = math.ceil(n_steps / step)
        spectra = x.new_empty(n_groups * n_blocks, _BLOCK_SIZE * n_channels, LANES)
        currents = x.new_empty(n_groups, n_filters, n_blocks * step, LANES)
        convolution_cpu.forward(spectra, x.flatten(1), transform, inverse, mixing, currents)

        statistics = x.new_empty(n_filters, 3)
        rates = x.new_empty(n_steps // pool, n_filters, n_groups * LANES)
        saved, ctx.sizes = (statistics, currents, gain, bias, neuron), (n_steps, batch, pool)
        firing_cpu.forward(*saved, *ctx.sizes, eps, rates)
        ctx.save_for_backward(weight, spectra, *saved)
        ctx.mark_non_differentiable(statistics)
        return rates[..., :batch].mT.contiguous(), statistics

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_rates: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        weight, spectra, *saved = ctx.saved_tensors
        d_rates = F.pad(d_rates.mT, (0, -d_rates.shape[1] % LANES)).contiguous()
        d_currents, d_gain, d_bias = map(torch.empty_like, saved[1:4])
        firing_cpu.backward(*saved, *ctx.sizes, d_rates, d_currents, d_gain, d_bias)

        n_filters, n_channels, taps = weight.shape
        _, inverse, rotations = _transforms(taps)
        n_threads = min(torch.get_num_threads(), len(spectra))
        width = padded(2 * n_channels)
        by_thread = weight.new_zeros(n_threads, _BLOCK_SIZE // 2, 2 * n_filters, width)
        convolution_cpu.backward(by_thread, spectra, inverse.mT.contiguous(), d_currents)
        d_mixing = by_thread[..., : 2 * n_channels].sum(dim=0).view(-1, 2, n_filters, 2, n_channels)
        d_weight = d_mixing.transpose(2, 3).reshape(len(rotations), -1).T @ rotations
        return None, d_weight.view_as(weight), d_gain, d_bias, None, None, None
