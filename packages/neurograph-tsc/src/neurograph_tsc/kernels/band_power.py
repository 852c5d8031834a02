"""Band power with a fast gradient. Autograd's gradient of a real FFT uses a larger complex FFT."""

from typing import Any

import torch
from torch import Tensor


def band_sums_reference(x: Tensor, bands: Tensor) -> Tensor:
    """The power of (batch, nodes, samples) under the weights (bins, bands), summed over nodes."""
    return torch.view_as_real(torch.fft.rfft(x)).square().sum(dim=1).sum(dim=-1) @ bands


class _BandSums(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, bands: Tensor) -> Tensor:
        spectrum = torch.view_as_real(torch.fft.rfft(x)).flatten(2)  # (batch, nodes, 2 × bins)
        bands = bands.repeat_interleave(2, dim=0)
        ctx.save_for_backward(spectrum, bands)
        ctx.samples = x.shape[-1]
        return spectrum.square().sum(dim=1) @ bands

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_sums: Tensor) -> tuple[Tensor, None]:
        spectrum, bands = ctx.saved_tensors
        gains = d_sums @ bands.T
        gains[:, :2] *= 2  # irfft counts the other bins twice, for their mirror images
        gains[:, -2:] *= 2 - ctx.samples % 2
        weighted = torch.view_as_complex((spectrum * gains[:, None]).unflatten(2, (-1, 2)))
        return torch.fft.irfft(weighted, ctx.samples, norm="forward"), None


def band_sums(x: Tensor, bands: Tensor) -> Tensor:
    """``band_sums_reference``, with a gradient for ``x`` alone."""
    return _BandSums.apply(x, bands)
