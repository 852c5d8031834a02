"""The public network: the paper's, with room for our parts. Also those parts for new patients."""

from collections.abc import Sequence
from typing import Any, Self

import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor, nn

from pinnac.features.context import MEASURES, POINTS
from pinnac.paper.backbones import dense
from pinnac.paper.network import EncoderWithHeads
from pinnac.tuned.beat_origins import is_atrial, is_sinus

_SHAPE_FEATURES = 16
_SHAPE_DROPOUT = 0.3  # of a beat's whole shape, so that the measures must suffice by themselves


class PINNAC(EncoderWithHeads):
    """``encoder`` maps (beats, …) to h (beats, ``features``). Without priors it is a plain network.

    With ``reconstructs``, a decoder maps h back to that many inputs. Ours: with ``guesses_rhythm``
    another maps it to the two RR intervals, and ``gate(logits, x)`` revises the logits.
    """

    def __init__(
        self,
        encoder: nn.Module,
        features: int,
        classes: int,
        priors: Sequence[str] = ("fhn", "ap"),
        *,
        reconstructs: int = 0,
        guesses_rhythm: bool = False,
        gate: nn.Module | None = None,
    ) -> None:
        super().__init__(encoder, features, classes, priors, reconstructs)
        self.rhythm = nn.Linear(features, 2) if guesses_rhythm else None
        self.gate = gate

    def classify(self, x: Tensor, h: Tensor, states: Tensor | None) -> Tensor:
        logits = super().classify(x, h, states)
        return logits if self.gate is None else self.gate(logits, x)


class ContextEncoder(nn.Module):
    """Reads the rows of :func:`pinnac.features.context.context_features`."""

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
