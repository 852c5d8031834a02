"""Baselines that our dependencies lack. Each maps (batch, n_chans, n_times) at 250 Hz to logits."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.paper.network import DepthwiseConv, Pointwise, PRSMBlock
from pa_tcnet.study.baselines.layers import EncoderLayer, FilteredSources
from physioprior.models.layers import Dropout

_ENCODER_LAYERS = 5


def _encoder(width: int, heads: int, *, norm_first: bool) -> nn.Module:
    return nn.Sequential(
        *(EncoderLayer(width, heads, norm_first=norm_first) for _ in range(_ENCODER_LAYERS))
    )


class MSCFormer(nn.Module):
    """Convolutions at three time scales, then a transformer with a class token."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
        super().__init__()
        self.scales = nn.ModuleList(FilteredSources(n_chans, 16, taps) for taps in (85, 65, 45))
        self.pool = nn.Sequential(nn.BatchNorm1d(48), nn.ELU(), nn.AvgPool1d(52), Dropout(0.5))
        self.positions = nn.Parameter(torch.randn(2000, 48))
        self.dropout = Dropout(0.1)
        self.encoder = _encoder(48, 8, norm_first=False)
        self.head = nn.Sequential(Dropout(0.25), nn.Linear(48, n_outputs))

    def forward(self, x: Tensor) -> Tensor:
        maps = self.pool(torch.cat([scale(x) for scale in self.scales], dim=1))
        tokens = F.pad(maps, (1, 0)).mT * 48**0.5  # (batch, 1 + n_times // 52, 48)
        tokens = self.dropout(tokens + self.positions[: tokens.shape[1]])
        return self.head(self.encoder(tokens)[:, 0])


class DBConformer(nn.Module):
    """One transformer over time segments, and one over the channels."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
        super().__init__()
        self.stretches = nn.Sequential(
            Pointwise(n_chans, 40),
            nn.BatchNorm1d(40),
            DepthwiseConv(40, 63, fused=True),
            nn.BatchNorm1d(40),
            nn.GELU(),
            nn.AvgPool1d(125),
            Dropout(0.5),
        )
        self.channel_filters = nn.Linear(25, 16)  # a convolution of 25 taps, on unfolded windows
        self.channel_embedding = nn.Linear(16, 40)
        self.time_positions = nn.Parameter(torch.randn(n_times // 125, 40))
        self.channel_positions = nn.Parameter(torch.randn(n_chans, 40))
        self.over_time = _encoder(40, 10, norm_first=True)
        self.over_channels = _encoder(40, 10, norm_first=True)
        self.scorer = nn.Sequential(nn.Linear(40, 40), nn.Tanh(), nn.Linear(40, 1))
        self.head = nn.Sequential(
            nn.Linear(80, 64),
            nn.ELU(),
            Dropout(0.5),
            nn.Linear(64, 32),
            nn.ELU(),
            Dropout(0.3),
            nn.Linear(32, n_outputs),
        )

    def forward(self, x: Tensor) -> Tensor:
        stretches = self.over_time(self.stretches(x).mT + self.time_positions)
        windows = F.pad(x, (12, 12)).unfold(2, 25, 5)  # (batch, n_chans, steps, 25)
        channels = self.channel_embedding(F.elu(self.channel_filters(windows)).mean(dim=2))
        channels = self.over_channels(channels + self.channel_positions)  # (batch, n_chans, 40)
        pooled = (self.scorer(channels).softmax(dim=1) * channels).sum(dim=1)
        return self.head(torch.cat([stretches.mean(dim=1), pooled], dim=1))


def _conv_relu(inputs: int, outputs: int, taps: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(nn.Conv1d(inputs, outputs, taps, stride, taps // 2), nn.ReLU())


class SlimSeiz(nn.Module):
    """Small convolutions with shortcuts, then one plain Mamba block."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
        super().__init__()
        self.stem = nn.Sequential(_conv_relu(n_chans, 16, 21), nn.MaxPool1d(8))
        self.narrow = nn.ModuleList(
            [_conv_relu(16, 16, 1), nn.Sequential(_conv_relu(16, 16, 11), _conv_relu(16, 16, 3))]
        )
        self.wide = nn.ModuleList(
            [
                _conv_relu(16, 32, 1, stride=2),
                nn.Sequential(_conv_relu(16, 32, 5, stride=2), _conv_relu(32, 32, 3)),
            ]
        )
        self.mamba = PRSMBlock(32, fused=True, rhythmic_context=False)
        self.mamba.norm = nn.RMSNorm(32, eps=1e-5)
        self.head = nn.Linear(32, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        x = self.stem(x)
        x = F.max_pool1d(self.narrow[0](x) + self.narrow[1](x), 4)
        x = self.wide[0](x) + self.wide[1](x)
        return self.head(self.mamba(x.mT).mean(dim=1))


class ShallowExtractor(nn.Module):
    """Our feature extractor for SSTDA: log power of 40 filtered sources, in segments of 0.3 s."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
        super().__init__()
        self.sources = nn.Sequential(FilteredSources(n_chans, 40, 25), nn.BatchNorm1d(40))
        self.head = nn.Sequential(
            nn.Flatten(), Dropout(0.5), nn.Linear(40 * (n_times // 75), n_outputs)
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.head((F.avg_pool1d(self.sources(x).square(), 75) + 1e-6).log())
