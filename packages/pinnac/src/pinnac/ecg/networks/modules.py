"""The networks as torch modules. The recipe trains these, and exports them to ONNX."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor, nn

from pinnac.ecg.networks.constants import (
    BEAT_STEP,
    N_SUMMARY_FEATURES,
    RHYTHM_CLASSES,
    STATE_STEP,
    STATES,
    STRIP_CLASSES,
)
from pinnac.tuned.sequence.convolution import FlatConvolution

Weights = Mapping[str, NDArray[Any]]  # a module's state dict, as NumPy arrays

_POOLED_FEATURES = 48  # of each beat, which are pooled over a strip


def numpy_state_dict(network: nn.Module) -> Weights:
    return {name: values.numpy() for name, values in network.state_dict().items()}


def _residual_layers(width: int, sizes: Sequence[int], dilations: Sequence[int]) -> nn.ModuleList:
    layers = zip(sizes, dilations, strict=True)
    return nn.ModuleList(FlatConvolution(width, width, size, dilation=gap) for size, gap in layers)


def _apply_residual(x: Tensor, layers: nn.ModuleList) -> Tensor:
    for layer in layers:
        x = x + layer(x)
    return x


def _as_image(x: Tensor) -> Tensor:
    """(leads, channels, samples) → (leads, channels, 1, samples), for 2-D convolutions."""
    return x[:, :, None].contiguous(memory_format=torch.channels_last)


class Detector(nn.Module):
    """Detects beats and signal states in one lead.

    A fine path at 30 Hz sees the shape of each wave, and a coarse one sees 4 s either side.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(FlatConvolution(2, 16, 8, 2), FlatConvolution(16, 32, 6, 2))
        self.fine = _residual_layers(32, (5, 3), (1, 3))
        self.down = FlatConvolution(32, 48, 8, 4)
        self.coarse = _residual_layers(48, (3,) * 5, (1, 2, 4, 8, 12))
        self.up = nn.Conv2d(48, 32, 1)
        self.joint = _residual_layers(32, (5, 3), (1, 2))
        self.beats, self.states = nn.Conv2d(32, 1, 1), nn.Conv2d(48, len(STATES), 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(leads, 2, samples) → logits of beats (leads, steps) and states (leads, 3, steps)."""
        fine = _apply_residual(self.stem(_as_image(x)), self.fine)
        coarse = _apply_residual(self.down(fine), self.coarse)
        fine = fine + F.interpolate(self.up(coarse), scale_factor=(1, STATE_STEP // BEAT_STEP))
        fine = _apply_residual(fine, self.joint)
        return self.beats(fine)[:, 0, 0], self.states(coarse)[:, :, 0]


class RhythmNetwork(nn.Module):
    """Classifies the rhythm from the waveform of one lead, without a template to compare with.

    For each class it also gives the lead's weight among several leads: flutter waves are visible
    in few leads, and a noisy lead shows nothing.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(FlatConvolution(2, 16, 8, 2), FlatConvolution(16, 32, 6, 2))
        self.fine = _residual_layers(32, (5, 5), (1, 3))
        self.down = FlatConvolution(32, 64, 8, 4)
        self.coarse = _residual_layers(64, (3,) * 6, (1, 2, 4, 3, 7, 12))
        self.out = nn.Conv2d(64, 2 * len(RHYTHM_CLASSES), 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(leads, 2, samples) → logits and log weights, each (leads, classes, steps)."""
        fine = _apply_residual(self.stem(_as_image(x)), self.fine)
        coarse = _apply_residual(self.down(fine), self.coarse)
        logits, log_weights = self.out(coarse)[:, :, 0].chunk(2, dim=1)
        return logits, log_weights


class RhythmHeads(nn.Module):
    """Two heads on the beat classifier's embeddings: AF at each beat, and a strip's class."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.fibrillation = nn.Linear(features, 1)
        self.each = nn.Sequential(nn.Linear(features, _POOLED_FEATURES), nn.ReLU())
        self.strip = nn.Sequential(
            nn.Linear(2 * _POOLED_FEATURES + N_SUMMARY_FEATURES, 64),
            nn.ReLU(),
            nn.Dropout(0.2),
            nn.Linear(64, len(STRIP_CLASSES)),
        )

    def forward(self, h: Tensor, mask: Tensor, summary: Tensor) -> Tensor:
        """Return the strips' logits (strips, STRIP_CLASSES).

        ``h`` are the embeddings (strips, beats, features). ``mask`` (strips, beats) is 0 in their
        padding and 1 elsewhere. ``summary`` has the summary features of each strip.
        """
        per_beat = self.each(h) * mask[..., None]
        mean = per_beat.sum(dim=1) / mask.sum(dim=1, keepdim=True)
        return self.strip(torch.cat([mean, per_beat.amax(dim=1), summary], dim=1))
