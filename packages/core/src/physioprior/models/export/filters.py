"""The filters of ``signals.processing.filters``, as convolutions.

Each module reads (…, samples), for the number of samples that it was made for.
"""

import math
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from scipy import signal
from torch import Tensor, nn

from physioprior.models.export.linear import constant
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing import filters

_BLOCK_SAMPLES = 64  # approximately
_NEGLIGIBLE_TAIL = 1e-9  # the share of an impulse response that may be cut off its end


def pad_odd(x: Tensor, count: int) -> Tensor:
    """Extend by ``count`` samples at both ends, by odd reflection through the end points."""
    while step := min(count, x.shape[-1] - 1):
        before = 2 * x[..., :1] - x[..., 1 : step + 1].flip(-1)
        after = 2 * x[..., -1:] - x[..., -step - 1 : -1].flip(-1)
        x, count = torch.cat([before, x, after], dim=-1), count - step
    return x


class Convolution(nn.Module):
    """y[m] = Σₙ taps[m · down − n · up + centre] · x[n], with x = 0 beyond its ends.

    Blocks of samples act as channels, which makes a long filter a few matrix products.
    """

    def __init__(self, taps: Any, centre: int = 0, up: int = 1, down: int = 1) -> None:
        super().__init__()
        periods = math.ceil(_BLOCK_SAMPLES / max(up, down))
        block_in, block_out = periods * down, periods * up
        self.blocks_before = math.ceil((len(taps) - 1 - centre) / (block_in * up))
        self.blocks_after = ((block_out - 1) * down + centre) // (block_in * up)
        m, n, block = np.ogrid[:block_out, :block_in, -self.blocks_before : self.blocks_after + 1]
        tap_index = m * down - (block * block_in + n) * up + centre
        self.weight = constant(np.pad(taps, 1)[np.clip(tap_index + 1, 0, len(taps) + 1)])

    def forward(self, x: Tensor) -> Tensor:
        (block_out, block_in, _), samples = self.weight.shape, x.shape[-1]
        after = self.blocks_after * block_in + -samples % block_in
        padded = F.pad(x, (self.blocks_before * block_in, after))
        blocks = padded.reshape(-1, padded.shape[-1] // block_in, block_in).mT
        length = -(-samples * block_out // block_in)  # rounded up
        y = F.conv1d(blocks, self.weight).mT.flatten(1)[:, :length]
        return y.reshape(*x.shape[:-1], y.shape[-1])


class CausalFilter(nn.Module):
    """A band-pass of second-order ``sections``, at steady state on the first sample."""

    def __init__(self, sections: Float64Array, samples: int) -> None:
        super().__init__()
        response = signal.sosfilt(sections, signal.unit_impulse(samples))
        tail = np.abs(response)[::-1].cumsum()[::-1]
        self.convolution = Convolution(response[tail > _NEGLIGIBLE_TAIL * tail[0]])

    def forward(self, x: Tensor) -> Tensor:
        return self.convolution(x - x[..., :1])


class BandPass(nn.Module):
    """A zero-phase Butterworth filter: forward and backward, like ``sosfiltfilt``."""

    def __init__(self, sfreq: float, band: Any, samples: int) -> None:
        super().__init__()
        self.pad = filters.pad_length(samples, sfreq, band)
        self.causal = CausalFilter(filters.butterworth_sos(sfreq, *band)[0], samples + 2 * self.pad)

    def forward(self, x: Tensor) -> Tensor:
        y = self.causal(pad_odd(x, self.pad))
        return self.causal(y.flip(-1)).flip(-1)[..., self.pad : self.pad + x.shape[-1]]


class Resampling(nn.Module):
    """Polyphase resampling by ``up / down``. The mean is removed."""

    def __init__(self, up: int, down: int, samples: int) -> None:
        super().__init__()
        taps = up * filters.resampling_taps(max(up, down))
        periods = math.ceil((len(taps) // 2) / (up * down))
        self.extended = constant(np.pad(np.arange(samples), periods * down, "reflect"), torch.int64)
        self.convolution = Convolution(taps, len(taps) // 2, up, down)
        self.first, self.count = periods * up, math.ceil(samples * up / down)

    def forward(self, x: Tensor) -> Tensor:
        extended = (x - x.mean(dim=-1, keepdim=True)).index_select(-1, self.extended)
        return self.convolution(extended)[..., self.first : self.first + self.count]


class Preprocessor(nn.Module):
    """(trials, inputs, samples) → (trials, channels, n_times). ``mixing`` is (channels, inputs)."""

    def __init__(
        self,
        preprocessing: filters.Preprocessing,
        mixing: Float64Array,
        sfreq: float,
        samples: int,
        n_times: int,
    ) -> None:
        super().__init__()
        if preprocessing.average_reference:
            mixing = mixing - mixing.mean(axis=0)
        self.mixing = constant(mixing)
        self.filters, self.n_times = nn.Sequential(), n_times
        if preprocessing.band is not None:
            self.filters.append(BandPass(sfreq, preprocessing.band, samples))
        if (ratio := filters.resampling_ratio(sfreq, preprocessing.sfreq)) != 1:
            self.filters.append(Resampling(*ratio.as_integer_ratio(), samples))

    def forward(self, x: Tensor) -> Tensor:
        x = self.filters(self.mixing @ (x - x[..., :1]))  # an offset would cost float32 precision
        x = (x - x.mean(dim=-1, keepdim=True))[..., : self.n_times]
        return F.pad(x, (0, self.n_times - x.shape[-1]))
