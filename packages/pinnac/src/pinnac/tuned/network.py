"""The encoders that give h: the paper's dense and convolutional ones, and ours for new patients."""

from collections.abc import Sequence
from typing import Any, Self

import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor, nn

from pinnac.beat_kinds import is_atrial, is_sinus
from pinnac.context import MEASURES, POINTS

_CHANNELS = (16, 32, 32)
_SHAPE_FEATURES = 16
_SHAPE_DROPOUT = 0.3  # of a beat's whole shape, so that the measures must suffice by themselves


def dense(inputs: int, hidden: Sequence[int], dropout: float, norm: bool) -> nn.Sequential:
    layers = nn.Sequential()
    for width in hidden:
        layers.append(nn.Linear(inputs, width))
        layers.extend([nn.BatchNorm1d(width)] * norm + [nn.ReLU(inplace=True)])
        layers.extend([nn.Dropout(dropout)] * (dropout > 0))
        inputs = width
    return layers


def convolutional(inputs: int, hidden: Sequence[int], dropout: float, norm: bool) -> nn.Sequential:
    """Three strided convolutions, then dense layers. A long input takes a longer first stride."""
    layers = nn.Sequential(nn.Unflatten(1, (1, inputs)))
    channels, length = 1, inputs
    for width, stride in zip(_CHANNELS, (4 if inputs >= 100 else 1, 2, 2), strict=True):
        layers.extend([nn.Conv1d(channels, width, 2 * stride + 1, stride, stride), nn.ReLU()])
        channels, length = width, (length - 1) // stride + 1
    return layers.append(nn.Flatten()).extend(dense(channels * length, hidden, dropout, norm))


class ContextEncoder(nn.Module):
    """Reads the rows of :func:`pinnac.context.in_context`."""

    inputs = 2 * POINTS + MEASURES

    def __init__(self, hidden: Sequence[int], dropout: float, norm: bool) -> None:
        super().__init__()
        self.shape = nn.Sequential(
            nn.Unflatten(1, (2, POINTS)),
            *(nn.Conv1d(2, 16, 5, 2, 2), nn.ReLU()),
            *(nn.Conv1d(16, 24, 5, 2, 2), nn.ReLU()),
            *(nn.Conv1d(24, _SHAPE_FEATURES, 5, 2, 2), nn.ReLU()),
        )
        self.joint = dense(_SHAPE_FEATURES + MEASURES, hidden, dropout, norm)

    def forward(self, x: Tensor) -> Tensor:
        shape = self.shape(x[:, :-MEASURES]).amax(dim=-1)
        if self.training:
            shape = shape * (torch.rand_like(shape[:, :1]) > _SHAPE_DROPOUT)
        return self.joint(torch.cat([shape, x[:, -MEASURES:]], dim=1))


class AtrialGate(nn.Module):
    """Decides from the measures alone whether a beat that the ventricles conducted was atrial.

    Atrial beats come from a handful of training patients, so a network that sees their shapes
    learns to recognise those patients. ``atrial`` and ``conducted`` mark classes.
    """

    def __init__(self, atrial: Tensor, conducted: Tensor, dropout: float) -> None:
        super().__init__()
        self.atrial, self.conducted = nn.Buffer(atrial), nn.Buffer(conducted)
        self.odds = dense(MEASURES, (64, 32), dropout, norm=False).append(nn.Linear(32, 1))

    @classmethod
    def for_classes(cls, classes: NDArray[Any], dropout: float) -> Self | None:
        """A gate if the labels name both kinds of beat."""
        masks = [torch.from_numpy(is_kind(classes)) for is_kind in (is_atrial, is_sinus)]
        return cls(masks[0], masks[1], dropout) if all(mask.any() for mask in masks) else None

    def forward(self, logits: Tensor, x: Tensor) -> Tensor:
        odds = self.odds(x[:, -MEASURES:])
        any_conducted = logits.masked_fill(~self.conducted, -torch.inf).logsumexp(1, keepdim=True)
        logits = logits + self.conducted * F.logsigmoid(-odds)
        return torch.where(self.atrial, any_conducted + F.logsigmoid(odds), logits)
