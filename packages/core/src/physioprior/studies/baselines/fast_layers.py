"""Faster equivalents of the first layers of EEGNet, ShallowConvNet and EEGConformer."""

from typing import Any

import torch
import torch.nn.functional as F
from scipy.fft import next_fast_len
from torch import Tensor, nn

from physioprior.kernels.batch_norm import Moments, gain_and_offset

_MIN_FFT_SIGNALS = 400  # trials × channels; for fewer, transforming the filters costs too much


class SpatialFirst(nn.Module):
    """EEGNet's temporal convolution, batch norm and spatial filters, with the last applied first.

    All three are linear, so only the few spatial maps need filtering, and not every channel. It
    maps (batch, 1, channels, samples) to (batch, maps, 1, samples + 1).
    """

    def __init__(self, temporal: Any, norm: Any, spatial: Any) -> None:
        super().__init__()
        self.temporal, self.norm, self.spatial = temporal, norm, spatial

    def forward(self, x: Tensor) -> Tensor:
        x, taps, mixing = x[:, 0], self.temporal.weight.flatten(1), self.spatial.weight.flatten(1)
        depth, padding = len(mixing) // len(taps), self.temporal.padding[1]
        count = len(x) * x.shape[1] * (x.shape[2] + 2 * padding - taps.shape[1] + 1)
        affine = gain_and_offset(self.norm, lambda: _filtered_moments(x, taps, padding), count)
        gain, offset = (part.to(x.dtype).repeat_interleave(depth) for part in affine)
        maps = torch.bmm((gain[:, None] * mixing).expand(len(x), -1, -1), x)
        filtered = _correlate(maps, taps.repeat_interleave(depth, dim=0), padding)
        return (filtered + (offset * mixing.sum(dim=1))[:, None]).unsqueeze(2)


def _correlate(x: Tensor, taps: Tensor, padding: int) -> Tensor:
    """A depthwise ``conv1d`` by FFT. ``taps`` (…, taps) broadcasts against ``x`` (…, samples)."""
    length, dropped = x.shape[-1] + taps.shape[-1] - 1, taps.shape[-1] - 1 - padding
    size = next_fast_len(length, real=True)
    spectrum = torch.fft.rfft(x, size) * torch.fft.rfft(taps.flip(-1), size)
    return torch.fft.irfft(spectrum, size)[..., dropped : length - dropped]


def _filtered_moments(x: Tensor, taps: Tensor, padding: int) -> Moments:
    """Those of each filter's output over all of ``x``, from the power spectrum of ``x``."""
    rows, dropped = x.flatten(0, 1), taps.shape[1] - 1 - padding
    mean_output = _correlate(rows.mean(dim=0), taps, padding)
    size = next_fast_len(rows.shape[1] + taps.shape[1] - 1, real=True)
    power = torch.view_as_real(torch.fft.rfft(rows, size)).square().sum(dim=0).sum(dim=1)
    power[1 : (size + 1) // 2] *= 2  # for their mirror images
    energy = torch.view_as_real(torch.fft.rfft(taps, size)).square().sum(dim=2) @ power / size
    # That is the full convolution's energy. Its ends, which the padding drops, see few samples.
    impulses = torch.eye(dropped, dtype=x.dtype, device=x.device)
    for end, end_taps in ((rows[:, :dropped], taps), (rows[:, -dropped:].flip(1), taps.flip(1))):
        responses = _correlate(impulses, end_taps[:, None], taps.shape[1] - 1)[..., :dropped]
        energy = energy - (end.T @ end @ responses * responses).sum(dim=(1, 2))
    mean = mean_output.mean(dim=1)
    return mean, (energy / (len(rows) * mean_output.shape[1]) - mean**2).clamp_min(0)


class JoinedConvolutions(nn.Module):
    """A temporal and a full spatial `Conv2d` as one `conv1d`.

    `time_axis` is 2 or 3, in the input (batch, 1, ·, ·) and in the output (batch, filters, ·, ·).
    """

    def __init__(self, conv_time: Any, conv_spat: Any, time_axis: int) -> None:
        super().__init__()
        self.conv_time, self.conv_spat, self.time_axis = conv_time, conv_spat, time_axis

    def forward(self, x: Tensor) -> Tensor:
        spatial = self.conv_spat.weight.flatten(2)  # (filters, temporal filters, channels)
        weight = torch.einsum("ofc,ft->oct", spatial, self.conv_time.weight.flatten(1))
        bias = spatial.sum(dim=2) @ self.conv_time.bias
        if self.conv_spat.bias is not None:
            bias = bias + self.conv_spat.bias
        signals = x.movedim(self.time_axis, 3)[:, 0].contiguous()
        is_large = len(signals) * signals.shape[1] >= _MIN_FFT_SIGNALS
        convolve = _convolve_by_fft if is_large and signals.is_cpu else F.conv1d
        return convolve(signals, weight, bias).unsqueeze(5 - self.time_axis)


def _convolve_by_fft(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """``F.conv1d``, as one small product of channels at each frequency."""
    size = next_fast_len(x.shape[2], real=True)
    signals, filters = (torch.fft.rfft(y, size).permute(2, 0, 1).contiguous() for y in (x, weight))
    spectrum = (signals @ filters.mH).permute(1, 2, 0).contiguous()
    return torch.fft.irfft(spectrum, size)[..., : x.shape[2] - weight.shape[2] + 1] + bias[:, None]


class OverlappingMeans(nn.Module):
    """`AvgPool2d` along `time_axis`, for a width that is a multiple of the stride."""

    def __init__(self, width: int, stride: int, time_axis: int) -> None:
        super().__init__()
        self.width, self.stride, self.time_axis = width, stride, time_axis

    def forward(self, x: Tensor) -> Tensor:
        signals = x.flatten(2)
        n_times = signals.shape[2] // self.stride * self.stride
        blocks = signals[..., :n_times].unflatten(2, (-1, self.stride)).sum(dim=3) / self.stride
        return F.avg_pool1d(blocks, self.width // self.stride, 1).unsqueeze(5 - self.time_axis)
