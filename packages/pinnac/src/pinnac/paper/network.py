"""PINNAC: an encoder, a physics head for each prior, and a classifier that reads them all."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from physioprior.physics.dynamics import Field
from pinnac.paper.equations import FIELDS
from pinnac.paper.heads import PhysicsHeads
from pinnac.paper.time_grid import DURATION, MAX_CURRENT, N_TEST_CURRENTS, N_TEST_TIMES


class EncoderWithHeads(nn.Module):
    """The paper's network. Its public subclass ``pinnac.PINNAC`` documents the arguments."""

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
        """The right-hand side of each prior's differential equations."""
        return tuple(FIELDS[prior] for prior in self.priors)

    def forward(self, x: Tensor) -> Tensor:
        """Compute the logits.

        In training, the heads are evaluated at a random time and current. Otherwise their states
        are averaged over a fixed grid.

        Parameters
        ----------
        x : Tensor, shape (n_beats, ...)
            The encoder's input.

        Returns
        -------
        Tensor, shape (n_beats, n_classes)
            The logits.
        """
        return self.logits(x, self.encoder(x))

    def logits(self, x: Tensor, h: Tensor) -> Tensor:
        """The logits, given the encoder's output ``h`` (beats, features) for ``x``."""
        if self.heads is None:
            return self.classify(x, h, None)
        if self.training:
            return self.classify(x, h, self.heads(h, *self.sample_points(h)))
        # The classifier is linear, so the mean of its logits is its logit at the mean state.
        projected = self.heads.project(h)
        grid = torch.cartesian_prod(_bin_centres(N_TEST_TIMES, h), _bin_centres(N_TEST_CURRENTS, h))
        states = [
            self.heads.states(projected, *self._scale_points(point[:, None, None], h))
            for point in grid
        ]
        return self.classify(x, h, torch.stack(states).mean(dim=0))

    def classify(self, x: Tensor, h: Tensor, states: Tensor | None) -> Tensor:
        """Logits from [h, V_FHN, V_AP]; ``states`` is (priors, beats, 2). The paper ignores x."""
        return self.classifier(h if states is None else torch.cat([h, states[..., 0].T], dim=1))

    def sample_points(self, h: Tensor) -> tuple[Tensor, Tensor]:
        """Draw a uniform time and current, each (priors, beats)."""
        fractions = torch.rand(2, len(self.priors), h.shape[0], device=h.device, dtype=h.dtype)
        return self._scale_points(fractions, h)

    def _scale_points(self, fractions: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
        """From fractions of their ranges to a time and a current, each (priors, beats)."""
        t, current = fractions.expand(2, len(self.priors), h.shape[0])
        return DURATION * t, MAX_CURRENT * current


def _bin_centres(count: int, like: Tensor) -> Tensor:
    return ((torch.arange(count, device=like.device) + 0.5) / count).to(like.dtype)
