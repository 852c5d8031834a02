"""The detector and the rhythm heads as they are trained. ``pinnac.ecg.networks`` runs them."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pinnac.ecg.networks.detector import BEAT_STEP, GAPS, STATE_STEP, STATES
from pinnac.ecg.networks.layers import Weights
from pinnac.ecg.strip_features import FACTS
from pinnac.ecg.strip_rhythms import RHYTHMS
from pinnac.tuned.sequence.convolution import FlatConvolution

_POOLED = 48


def weights_of(network: nn.Module) -> Weights:
    return {name: values.numpy() for name, values in network.state_dict().items()}


def _layers(width: int, sizes: Sequence[int], part: str) -> nn.ModuleList:
    pairs = zip(sizes, GAPS[part], strict=True)
    return nn.ModuleList(FlatConvolution(width, width, size, gap=gap) for size, gap in pairs)


class Detector(nn.Module):
    """A fine path at 30 Hz for the shape of a wave, and a coarse one for the 4 s either side."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(FlatConvolution(2, 16, 8, 2), FlatConvolution(16, 32, 6, 2))
        self.fine = _layers(32, (5, 3), "fine")
        self.down = FlatConvolution(32, 48, 8, 4)
        self.coarse = _layers(48, (3,) * 5, "coarse")
        self.up = nn.Conv2d(48, 32, 1)
        self.joint = _layers(32, (5, 3), "joint")
        self.beats, self.states = nn.Conv2d(32, 1, 1), nn.Conv2d(48, len(STATES), 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, 2, samples) → logits of beats (batch, steps) and states (batch, 3, steps)."""
        fine = self.stem(x[:, :, None].contiguous(memory_format=torch.channels_last))
        for layer in self.fine:
            fine = fine + layer(fine)
        coarse = self.down(fine)
        for layer in self.coarse:
            coarse = coarse + layer(coarse)
        fine = fine + F.interpolate(self.up(coarse), scale_factor=(1, STATE_STEP // BEAT_STEP))
        for layer in self.joint:
            fine = fine + layer(fine)
        return self.beats(fine)[:, 0, 0], self.states(coarse)[:, :, 0]


class RhythmHeads(nn.Module):
    """What the classifier's features say beyond a beat's class: fibrillation, and rhythm."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.fibrillation = nn.Linear(features, 1)
        self.each = nn.Sequential(nn.Linear(features, _POOLED), nn.ReLU())
        self.strip = nn.Sequential(
            *(nn.Linear(2 * _POOLED + FACTS, 64), nn.ReLU()),
            *(nn.Dropout(0.2), nn.Linear(64, len(RHYTHMS))),
        )

    def forward(self, strips: list[Tensor], facts: Tensor) -> Tensor:
        """Each strip's h (beats, features) and ``facts`` (strips, FACTS) → logits of RHYTHMS."""
        counts = [len(h) for h in strips]
        each = nn.utils.rnn.pad_sequence(list(self.each(torch.cat(strips)).split(counts)), True)
        pooled = [each.sum(dim=1) / each.new_tensor(counts)[:, None], each.amax(dim=1)]
        return self.strip(torch.cat([*pooled, facts], dim=1))
