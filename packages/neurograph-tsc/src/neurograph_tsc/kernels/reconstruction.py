"""The terms on the reconstruction x̂, without forming it.

x̂ is linear in the LSTM's states, so its power is a quadratic form of them, which is much smaller
than x̂. Here ``states`` is (batch, steps, hidden), and ``decoder`` maps one to (nodes, patch).
"""

import math
from functools import cached_property
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.kernels.launch import kernel
from physioprior.kernels.matmul import matmul
from physioprior.kernels.simd.products import product
from physioprior.kernels.simd.vector import LANES, Array
from physioprior.kernels.threading import ThreadShare, thread_range

_MIN_PATCH = 8  # samples; with fewer, the states are not much smaller than x̂


def is_supported(patch: int) -> bool:
    return patch >= _MIN_PATCH and patch % 2 == 0  # so that a patch has the Nyquist frequency


class BandTables:
    """What ``Reconstruction.band_sums`` needs for a spectrum's weights ``bands`` (bins, bands).

    At bin f, x̂'s spectrum is the states' at f mod steps, times the decoder's frequency response.
    The response's Gram matrix is a trigonometric polynomial of the frequency, so 2 · patch − 1
    samples give it everywhere. It is Hermitian, and is stored as its real plus its imaginary part.
    """

    def __init__(self, bands: Tensor, steps: int, patch: int) -> None:
        lags = torch.arange(1 - patch, patch, dtype=torch.float64)
        rising = 2 * math.pi * lags[patch - 1 :] / len(lags)  # radians per sample
        samples = torch.cat([rising, -rising[1:]])
        phases = rising.outer(lags[patch - 1 :])
        real, imaginary = phases.cos().float(), -phases.sin().float()
        # At the rising samples, the Gram matrices are products of these two (patch · 2, patch).
        self.left = torch.stack([real, imaginary], dim=1).flatten(0, 1)
        self.right = torch.stack([real + imaginary, imaginary - real], dim=1).flatten(0, 1)

        # The states' spectrum is conjugate symmetric, so its upper half folds onto the lower.
        bins = torch.arange(len(bands))
        signed = torch.where(bins % steps > steps // 2, -bins, bins)
        frequencies = 2 * math.pi * signed.double() / (steps * patch)
        at_bins, at_samples = (torch.exp(1j * f.outer(lags)) for f in (frequencies, -samples))
        interpolation = (at_bins @ at_samples.T).real / len(lags)  # (bins, samples)
        weights = torch.zeros(steps // 2 + 1, bands.shape[1], len(lags), dtype=torch.float64)
        weights.index_add_(0, signed % steps, bands[:, :, None] * interpolation[:, None])
        self.of_samples = weights.float()  # (the states' bins, bands, samples)
        self.of_mean_patch = steps**2 * bands[::steps].float()


class Reconstruction:
    """x̂, as each trial's mean patch and the states' deviations from their mean."""

    def __init__(self, states: Tensor, decoder: nn.Linear, patch: int) -> None:
        self._states, self._decoder, self._patch = states.contiguous(), decoder, patch
        mean = self._states.mean(dim=1)
        self._deviations = self._states - mean[:, None]
        self._mean_patch = decoder(mean).unflatten(1, (-1, patch))  # (batch, nodes, patch)

    @cached_property
    def _energy(self) -> Tensor:
        """The sum of x̂² for each trial."""
        weight, steps = self._decoder.weight, self._states.shape[1]
        flat = self._deviations.flatten(0, 1)
        varying = (
            (matmul(flat, matmul(weight.T, weight)) * flat)
            .view(-1, steps * flat.shape[1])
            .sum(dim=1)
        )
        return varying + steps * self._mean_patch.square().sum(dim=(1, 2))

    def mean_squared_error(self, signals: Tensor, rows: Tensor) -> Tensor:
        """Against ``signals[rows]``, where ``signals`` is (trials, nodes, samples)."""
        weight, bias = self._decoder.weight.unflatten(0, (-1, self._patch)), self._decoder.bias
        rest = _CrossTerms.apply(self._states, weight, bias, signals.contiguous(), rows)
        return (self._energy.sum() + rest) / (len(rows) * self._states.shape[1] * len(bias))

    def band_sums(self, tables: BandTables) -> Tensor:
        """(batch, bands + 1): the power in each band, and in all bins but the first."""
        (n_bins, n_bands, _), hidden = tables.of_samples.shape, self._states.shape[2]
        by_tap = self._decoder.weight.view(-1, self._patch, hidden).transpose(0, 1).flatten(1)
        left, right = (
            matmul(x, by_tap).view(self._patch, -1, hidden) for x in (tables.left, tables.right)
        )
        rising = matmul(left.mT, right)
        samples = torch.cat(
            [rising, rising[1:].mT.contiguous()]
        )  # a negative frequency has the conjugate
        grams = matmul(tables.of_samples.flatten(0, 1), samples.flatten(1))
        spectrum = torch.view_as_real(torch.fft.rfft(self._deviations, dim=1))
        real, imaginary = spectrum.permute(3, 1, 0, 2).contiguous()  # each (bins, batch, hidden)
        by_band = torch.cat([real, imaginary] * n_bands, dim=1).view(n_bins * n_bands, -1, hidden)
        products = matmul(by_band, grams.view(-1, hidden, hidden)).unflatten(0, (n_bins, n_bands))
        rotated = torch.cat([real - imaginary, real + imaginary], dim=1)
        parts = (products * rotated[:, None]).sum(dim=0).sum(dim=2).T  # (2 · batch, bands)

        of_mean = torch.view_as_real(torch.fft.rfft(self._mean_patch)).square().sum(dim=(1, 3))
        sums = parts.unflatten(0, (2, -1)).sum(dim=0) + of_mean @ tables.of_mean_patch
        steps = self._states.shape[1]  # by Parseval's theorem, where two bins have no mirror image
        total = steps * self._patch * self._energy + steps**2 * (of_mean[:, -1] - of_mean[:, 0])
        return torch.cat([sums, total[:, None] / 2], dim=1)


class _CrossTerms(torch.autograd.Function):
    """|y|² − 2 ⟨y, x̂⟩. It is bilinear, so its gradients come with its value."""

    @staticmethod
    def forward(
        ctx: Any, states: Tensor, weight: Tensor, bias: Tensor, signals: Tensor, rows: Tensor
    ) -> Tensor:
        hidden = states.shape[2]
        states, weight = (F.pad(x, (0, -hidden % LANES)) for x in (states, weight))
        by_states, by_weight = torch.zeros_like(states), torch.zeros_like(weight)
        sums = weight.new_zeros(2, *weight.shape[:2])
        _correlate_with_weight(by_states, signals, rows, weight)
        _correlate_with_states(by_weight, signals, rows, states, sums)
        ctx.correlations = by_states[..., :hidden], by_weight[..., :hidden], sums[0].flatten()
        return sums[1].sum() - 2 * ((by_states * states).sum() + sums[0].flatten() @ bias)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        return *(-2 * d_out * correlation for correlation in ctx.correlations), None, None


@kernel
def _correlate_with_weight(
    share: ThreadShare, out: Array, signals: Array, rows: Array, weight: Array
) -> None:
    steps, patch = out.shape[1], weight.shape[1]
    for b in thread_range(share, len(out)):
        for node in range(len(weight)):
            patches = signals[rows[b], node, : steps * patch].reshape(steps, patch)
            product(patches, weight[node], out[b], True)


@kernel
def _correlate_with_states(
    share: ThreadShare, out: Array, signals: Array, rows: Array, states: Array, sums: Array
) -> None:
    """``sums`` (2, nodes, patch) gets those of the signals and of their squares."""
    steps, patch = states.shape[1], out.shape[1]
    for node in thread_range(share, len(out)):
        for b in range(len(states)):
            patches = signals[rows[b], node, : steps * patch].reshape(steps, patch)
            for step in range(steps):
                for k in range(patch):
                    sums[0, node, k] += patches[step, k]
                    sums[1, node, k] += patches[step, k] * patches[step, k]
            product(patches.T, states[b], out[node], True)
