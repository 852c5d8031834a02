"""PINNAC: an encoder, a physics head for each prior, and a classifier that reads them all."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from physioprior.physics.dynamics import Field
from pinnac.paper.equations import FIELDS
from pinnac.paper.heads import PhysicsHeads
from pinnac.paper.time_grid import DURATION, MOST_CURRENT, TEST_CURRENTS, TEST_TIMES


class EncoderWithHeads(nn.Module):
    """:class:`pinnac.PINNAC` explains the arguments."""

    def __init__(
        self,
        encoder: nn.Module,
        features: int,
        classes: int,
        priors: Sequence[str],
        reconstructs: int,
    ) -> None:
        super().__init__()
        self.priors = tuple(priors)
        self.encoder = encoder
        self.classifier = nn.Linear(features + len(priors), classes)
        self.heads = PhysicsHeads(features, priors) if priors else None
        self.decoder = nn.Linear(features, reconstructs) if reconstructs else None

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(FIELDS[prior] for prior in self.priors)

    def forward(self, x: Tensor) -> Tensor:
        """Logits (beats, classes): at a random t and I in training, else averaged over a grid."""
        return self.logits(x, self.encoder(x))

    def logits(self, x: Tensor, h: Tensor) -> Tensor:
        if self.heads is None:
            return self.classify(x, h, None)
        if self.training:
            return self.classify(x, h, self.heads(h, *self.draw(h)))
        # The classifier is linear, so the mean of its logits is its logit at the mean state.
        read = self.heads.read(h)
        grid = torch.cartesian_prod(_midpoints(TEST_TIMES, h), _midpoints(TEST_CURRENTS, h))
        states = [self.heads.states(read, *self._at(point[:, None, None], h)) for point in grid]
        return self.classify(x, h, torch.stack(states).mean(dim=0))

    def classify(self, x: Tensor, h: Tensor, states: Tensor | None) -> Tensor:
        """Logits from [h, V_FHN, V_AP]; ``states`` is (priors, beats, 2). The paper ignores x."""
        return self.classifier(h if states is None else torch.cat([h, states[..., 0].T], dim=1))

    def draw(self, h: Tensor) -> tuple[Tensor, Tensor]:
        """A uniform t and I for each prior and beat."""
        return self._at(
            torch.rand(2, len(self.priors), h.shape[0], device=h.device, dtype=h.dtype), h
        )

    def _at(self, shares: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
        t, current = shares.expand(2, len(self.priors), h.shape[0])
        return DURATION * t, MOST_CURRENT * current


def _midpoints(count: int, like: Tensor) -> Tensor:
    return ((torch.arange(count, device=like.device) + 0.5) / count).to(like.dtype)
