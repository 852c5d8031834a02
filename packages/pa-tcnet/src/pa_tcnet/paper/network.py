"""The PA-TCNet network (Wang et al., arXiv:2604.16554, section 2.2)."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.kernels.context import context_by_products
from pa_tcnet.kernels.depthwise import depthwise, depthwise_reference
from pa_tcnet.kernels.fusion import fuse_and_pool
from pa_tcnet.kernels.scan import selective_scan, selective_scan_reference
from pa_tcnet.kernels.stem import can_fuse_stem, same_padding, stem, stem_peaks, stem_reference
from physioprior._utils.errors import InputError, check_choice
from physioprior.kernels import KERNELS
from physioprior.kernels.operators import is_eager_on_cpu
from physioprior.models.layers import Dropout

SAMPLES_PER_TOKEN = 64  # two poolings of 8
MAX_TOKENS = 100  # rows of the position table
MAX_SAMPLES = (MAX_TOKENS + 1) * SAMPLES_PER_TOKEN - 1
# Below this length, one matrix product is faster on a CPU than a product for each trial.
_MIN_BMM_LENGTH = 32


class DepthwiseConv(nn.Conv1d):
    """One filter per feature along the last axis of (batch, features, length); keeps the length."""

    def __init__(self, features: int, taps: int, *, fused: bool, causal: bool = False) -> None:
        super().__init__(features, features, taps, groups=features, bias=causal)
        self.left_pad = taps - 1 if causal else same_padding(taps)[0]
        self.convolve = depthwise if fused else depthwise_reference

    def forward(self, input: Tensor) -> Tensor:
        out = self.convolve(input, self.weight, self.left_pad)
        return out if self.bias is None else out + self.bias[:, None]


class Pointwise(nn.Linear):
    """A convolution of one tap, without bias, on (batch, features, length)."""

    def __init__(self, features_in: int, features_out: int) -> None:
        super().__init__(features_in, features_out, bias=False)

    def forward(self, input: Tensor) -> Tensor:
        if not torch.compiler.is_compiling() and input.is_cpu and input.shape[2] < _MIN_BMM_LENGTH:
            return F.linear(input.mT, self.weight).mT.contiguous()
        return torch.bmm(self.weight.expand(input.shape[0], -1, -1), input)


class Encoder(nn.Module):
    """Equations 4–6: (batch, channels, samples) in µV → tokens (batch, samples // 64, width)."""

    def __init__(self, n_chans: int, width: int, *, fused: bool) -> None:
        super().__init__()
        self.temporal = nn.ModuleList(nn.Conv2d(1, 10, (1, k), bias=False) for k in (36, 24, 18))
        self.temporal_norm = nn.BatchNorm2d(30)
        self.spatial = nn.Conv2d(30, 90, (n_chans, 1), groups=30, bias=False)
        self.spatial_norm = nn.BatchNorm2d(90)
        self.stem = stem if fused else stem_reference
        self.fusion = nn.Sequential(
            Dropout(0.5),
            DepthwiseConv(90, 16, fused=fused),
            Pointwise(90, 90),
            nn.BatchNorm1d(90),
            nn.MaxPool1d(8),
            nn.ELU(),  # monotonic, so it gives the same after the pooling as before it
            Dropout(0.5),
        )
        self.embed = nn.Linear(90, width)
        self.positions = nn.Parameter(torch.randn(MAX_TOKENS, width))
        self.dropout = Dropout(0.1)

    def forward(self, x: Tensor) -> Tensor:
        filters = list(self.temporal.parameters())
        arguments = x, filters, self.temporal_norm, self.spatial.weight, self.spatial_norm
        is_fused = self.stem is stem and self.training and is_eager_on_cpu(x)
        if is_fused and can_fuse_stem(x, filters, self.spatial.weight):
            *fused_layers, activation, dropout = self.fusion
            maps = dropout(activation(fuse_and_pool(*stem_peaks(*arguments), fused_layers)))
        else:
            maps = self.fusion(self.stem(*arguments))
        tokens = self.embed(maps.mT) * math.sqrt(self.embed.out_features)
        return self.dropout(tokens + self.positions[: tokens.shape[1]])


class MultiScale(nn.Module):
    """A residual mix of several time scales; (batch, width, tokens) in and out."""

    def __init__(self, width: int, scales: tuple[int, ...], *, fused: bool) -> None:
        super().__init__()
        self.scales = nn.ModuleList(DepthwiseConv(width, taps, fused=fused) for taps in scales)
        self.mix = nn.Sequential(
            Pointwise(len(scales) * width, width), nn.BatchNorm1d(width), nn.SiLU()
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + self.mix(torch.cat([scale(x) for scale in self.scales], dim=1))


class RhythmicContext(nn.Module):
    """Equations 7–8: split slow from fast, and fuse them; (batch, tokens, width) in and out."""

    def __init__(self, width: int, *, fused: bool) -> None:
        super().__init__()
        self.is_fused = fused
        self.low_pass = DepthwiseConv(width, 9, fused=fused)
        nn.init.constant_(self.low_pass.weight, 1 / 9)
        self.slow = MultiScale(width, (5, 9, 13), fused=fused)
        self.fast = MultiScale(width, (3, 5, 7), fused=fused)
        self.fuse = nn.Sequential(
            Pointwise(2 * width, 2 * width),
            nn.BatchNorm1d(2 * width),
            nn.SiLU(),
            Pointwise(2 * width, width),
        )
        self.norm = nn.LayerNorm(width)

    def forward(self, tokens: Tensor) -> Tensor:
        if self.is_fused and self.training and is_eager_on_cpu(tokens):
            return self.norm(context_by_products(self, tokens))
        x = tokens.mT
        trend = self.low_pass(x)
        slow, fast = self.slow(trend), self.fast(x - trend)
        return self.norm((self.fuse(torch.cat([slow, fast], dim=1)) + (slow + fast) / 2).mT)


class PRSMBlock(nn.Module):
    """Equations 9–14: Mamba, modulated by the context; (batch, tokens, width) in and out.

    Without ``rhythmic_context``, it is a plain Mamba block.
    """

    def __init__(
        self, width: int, *, fused: bool, states: int = 16, rhythmic_context: bool = True
    ) -> None:
        super().__init__()
        inner, rank = 2 * width, math.ceil(width / 16)
        self.norm: nn.Module = nn.LayerNorm(width)
        self.modulated = rhythmic_context
        if rhythmic_context:
            self.context = nn.Sequential(RhythmicContext(width, fused=fused), nn.LayerNorm(width))
            self.drive_gain = nn.Linear(width, inner)
            self.gate_shift = nn.Linear(width, inner)
        self.expand = nn.Linear(width, 2 * inner)
        self.causal = DepthwiseConv(inner, 3, fused=fused, causal=True)
        self.select = nn.Linear(inner, rank + 2 * states, bias=False)
        self.selection_sizes = [rank, states, states]
        self.step = nn.Linear(rank, inner)
        self.log_rates = nn.Parameter(torch.arange(1.0, states + 1).log().repeat(inner, 1))
        self.skip = nn.Parameter(torch.ones(inner))
        self.scan = selective_scan if fused else selective_scan_reference
        self.contract = nn.Sequential(nn.Linear(inner, width), Dropout(0.5))

    def forward(self, tokens: Tensor) -> Tensor:
        normed = self.norm(tokens)
        context = self.context(normed) if self.modulated else None
        drive, gate = self.expand(normed).chunk(2, dim=-1)  # each (batch, tokens, inner)
        if context is not None:
            drive = drive * (1 + torch.sigmoid(self.drive_gain(context)))
            gate = gate + self.gate_shift(context)

        drive = F.silu(self.causal(drive.mT))  # (batch, inner, tokens)
        step, B, C = self.select(drive.mT).split(self.selection_sizes, dim=-1)
        delta = self.step(step)
        rates = -self.log_rates.exp()
        scanned = self.scan(
            drive, delta.mT, rates, B.mT, C.mT, self.skip, gate.mT, delta_softplus=True
        )
        assert isinstance(scanned, Tensor)
        return tokens + self.contract(scanned.mT)


class PATCNet(nn.Module):
    """The PA-TCNet network: a convolutional encoder, PRSM blocks and a linear classifier.

    It does no preprocessing.

    Parameters
    ----------
    n_chans : int
        Number of channels.
    n_times : int
        Samples per trial, from 64 to 6463. Every 64 samples become one token.
    n_outputs : int, default=2
        Number of classes.
    width : int, default=30
        Size of a token's embedding.
    depth : int, default=2
        Number of PRSM blocks.
    rhythmic_context : bool, default=True
        Modulate the blocks by the rhythmic context. If False, they are plain Mamba blocks.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs plain PyTorch in place of the fused kernels, with the same weights.

    Raises
    ------
    InputError
        If `n_times` is out of range, or `kernels` is unknown.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int = 2,
        *,
        width: int = 30,
        depth: int = 2,
        rhythmic_context: bool = True,
        kernels: str = "auto",
    ) -> None:
        super().__init__()
        check_choice("kernels", kernels, KERNELS)
        tokens = n_times // SAMPLES_PER_TOKEN
        if not 1 <= tokens <= MAX_TOKENS:
            raise InputError(
                f"PA-TCNet takes {SAMPLES_PER_TOKEN} to {MAX_SAMPLES} "
                f"samples, but n_times is {n_times}. Cut the trials to a length in that range."
            )
        fused = kernels == "auto"
        self.encoder = Encoder(n_chans, width, fused=fused)
        self.blocks = nn.Sequential(
            *(
                PRSMBlock(width, fused=fused, rhythmic_context=rhythmic_context)
                for _ in range(depth)
            )
        )
        self.head = nn.Sequential(
            nn.LayerNorm(width), nn.Flatten(), Dropout(0.5), nn.Linear(tokens * width, n_outputs)
        )

    def forward(self, x: Tensor) -> Tensor:
        """Classify a batch of trials.

        Parameters
        ----------
        x : Tensor, shape (batch, n_chans, n_times)
            EEG in µV.

        Returns
        -------
        Tensor, shape (batch, n_outputs)
            The logits.
        """
        return self.head(self.blocks(self.encoder(x)))
