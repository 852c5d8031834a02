"""The public network, which extends the paper's, and the layers of the context model."""

from collections.abc import Sequence
from typing import Any, Self

import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor, nn

from pinnac.features.context import N_MEASURES, N_POINTS
from pinnac.paper.backbones import dense_layers
from pinnac.paper.network import EncoderWithHeads
from pinnac.tuned.beat_origins import is_atrial, is_sinus

_SHAPE_FEATURES = 16
_SHAPE_DROPOUT = 0.3  # of all a beat's shape features, so that the measures must suffice alone


class PINNAC(EncoderWithHeads):
    """An encoder, a physics head for each prior, and a linear classifier.

    The encoder maps a beat to features h. Each head maps h, a time and a current to the voltage V
    and the recovery W of a heart cell. The classifier reads h and the voltages. Calling the module
    returns logits (n_beats, n_classes); the physics losses are added by `PINNACClassifier`.

    Parameters
    ----------
    encoder : torch.nn.Module
        Maps the input (n_beats, ...) to h (n_beats, features).
    features : int
        Width of h.
    classes : int
        Number of classes.
    priors : sequence of {"fhn", "ap"}, default=("fhn", "ap")
        The heads: FitzHugh-Nagumo and Aliev-Panfilov. Without any, it is a plain network.
    reconstructs : int, default=0
        If above 0, a linear `decoder` maps h back to so many inputs.
    guesses_rhythm : bool, default=False
        Not in the paper: a linear layer `rhythm` maps h to the RR intervals before and after
        the beat.
    gate : torch.nn.Module or None, default=None
        Not in the paper: `gate(logits, x)` revises the logits.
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
    """Maps the rows of ``context_features`` to h."""

    n_inputs = 2 * N_POINTS + N_MEASURES

    def __init__(self, hidden: Sequence[int], dropout: float, norm: bool) -> None:
        super().__init__()
        self.shape = nn.Sequential(
            nn.Unflatten(1, (2, N_POINTS)),
            *(nn.Conv1d(2, 16, 5, 2, 2), nn.ReLU()),
            *(nn.Conv1d(16, 24, 5, 2, 2), nn.ReLU()),
            *(nn.Conv1d(24, _SHAPE_FEATURES, 5, 2, 2), nn.ReLU()),
        )
        self.joint = dense_layers(_SHAPE_FEATURES + N_MEASURES, hidden, dropout, norm)

    def forward(self, x: Tensor) -> Tensor:
        shape = self.shape(x[:, :-N_MEASURES]).amax(dim=-1)
        if self.training:
            shape = shape * (torch.rand_like(shape[:, :1]) > _SHAPE_DROPOUT)
        return self.joint(torch.cat([shape, x[:, -N_MEASURES:]], dim=1))


class AtrialGate(nn.Module):
    """Decides from the measures alone whether a supraventricular beat is atrial or sinus.

    Atrial beats come from a handful of training patients, so a network that sees their shapes
    learns to recognise those patients. ``atrial`` and ``conducted`` (classes,) mark the atrial and
    the sinus classes.
    """

    def __init__(self, atrial: Tensor, conducted: Tensor, dropout: float) -> None:
        super().__init__()
        self.atrial, self.conducted = nn.Buffer(atrial), nn.Buffer(conducted)
        self.odds = dense_layers(N_MEASURES, (64, 32), dropout, norm=False).append(nn.Linear(32, 1))

    @classmethod
    def for_classes(cls, classes: NDArray[Any], dropout: float) -> Self | None:
        """A gate if the labels name both kinds of beat."""
        atrial, sinus = torch.from_numpy(is_atrial(classes)), torch.from_numpy(is_sinus(classes))
        return cls(atrial, sinus, dropout) if atrial.any() and sinus.any() else None

    def forward(self, logits: Tensor, x: Tensor) -> Tensor:
        log_odds = self.odds(x[:, -N_MEASURES:])
        any_conducted = logits.masked_fill(~self.conducted, -torch.inf).logsumexp(1, keepdim=True)
        logits = logits + self.conducted * F.logsigmoid(-log_odds)
        return torch.where(self.atrial, any_conducted + F.logsigmoid(log_odds), logits)
