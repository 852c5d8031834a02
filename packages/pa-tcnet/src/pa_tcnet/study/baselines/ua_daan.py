"""UA-DAAN (the paper's UA-DANN): a Bayesian classifier, with global and per-class adversaries."""

from itertools import pairwise
from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.study.baselines.entropy import EntropyClassifier
from pa_tcnet.study.baselines.layers import reversed_gradient
from physioprior.models.training.loop import Objective, Schedule, device_of

_PASSES, _DROPOUT, _PRIOR = 10, 0.2, 0.1
_SCALES = (0.1, 0.05)  # of the global and the local term


class BayesianLinear(nn.Module):
    """Gaussian weights (inputs + 1, outputs); the last row is the bias."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.mean = nn.Parameter(torch.randn(inputs + 1, outputs) / inputs**0.5)
        self.log_spread = nn.Parameter(torch.full((inputs + 1, outputs), -4.0))

    def forward(self, x: Tensor, generator: torch.Generator | None) -> Tensor:
        """(passes, batch, inputs) → (passes, batch, outputs), with new weights for each pass."""
        place = generator.device if generator else x.device
        noise = torch.randn(len(x), *self.mean.shape, generator=generator, device=place).to(
            x.device
        )
        weights = self.mean + self.log_spread.exp() * noise
        return x @ weights[:, :-1] + weights[:, -1:]

    def divergence(self) -> Tensor:
        """Kullback-Leibler's from the prior, per weight."""
        ratio = self.log_spread.exp() / _PRIOR
        return ((ratio**2 + (self.mean / _PRIOR) ** 2 - 1) / 2 - ratio.log()).mean()


class UADAAN(nn.Module):
    """Features (batch, n_features) → the log of the mean probabilities of ten random passes."""

    def __init__(self, n_features: int, n_outputs: int) -> None:
        super().__init__()
        self.norm = nn.BatchNorm1d(n_features)
        self.layers = nn.ModuleList(
            nn.Linear(*ends) for ends in pairwise((n_features, 256, 64, 16))
        )
        self.hidden, self.output = BayesianLinear(16, 4), BayesianLinear(4, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.details(x)[1].log()

    def details(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The features (batch, 16) and the probabilities."""
        # At test time every trial gets the same draws, so that none depends on the others.
        generator = None if self.training else torch.Generator().manual_seed(0)
        place = generator.device if generator else x.device
        x = self.norm(x).expand(_PASSES, -1, -1)
        for layer in self.layers:
            x = layer(x).relu()
            shape = (_PASSES, x.shape[1] if self.training else 1, x.shape[2])
            kept = torch.rand(shape, generator=generator, device=place) >= _DROPOUT
            x = x * kept.to(x.device) / (1 - _DROPOUT)
        logits = self.output(self.hidden(x, generator).tanh(), generator)
        return x.mean(dim=0), logits.softmax(dim=2).mean(dim=0)


def _entropy(probabilities: Tensor) -> Tensor:
    return -(probabilities * probabilities.clamp_min(1e-8).log()).sum(dim=1)


class DynamicAdversaries(Objective):
    """2 CE + 0.01 KL − [0.1 (1 − ω) L_global + 0.05 ω L_local], with ω set anew each epoch."""

    resident = (*Objective.resident, "target")

    def __init__(self, inputs: Tensor, targets: Tensor, target: Tensor) -> None:
        super().__init__(inputs, targets)
        self.target, self.omega = target, 0.5
        self._terms: list[Tensor] = []

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        self.adversaries = nn.ModuleList(  # the global one, then one for each class
            nn.Sequential(nn.Linear(16, 4), nn.ReLU(), nn.Linear(4, 2), nn.Softmax(dim=1))
            for _ in range(2 + int(self.targets.max()))
        ).to(device_of(network))
        return [schedule.adam([*network.parameters(), *self.adversaries.parameters()])]

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, UADAAN)
        target = self.target[torch.randint_like(self.rows, len(self.target))].to(inputs.device)
        features, probabilities = network.details(torch.cat([inputs, target]))
        features, beliefs = reversed_gradient(features), probabilities.detach()
        certainty = 1 + (-_entropy(beliefs)).exp()
        views = [features, *(belief[:, None] * features for belief in beliefs.T)]
        pairs = zip(self.adversaries, views, strict=True)
        each = torch.stack([_entropy(a(view)) @ certainty / certainty.sum() for a, view in pairs])
        terms = torch.stack([_SCALES[0] * each[0], _SCALES[1] * each[1:].mean()])
        self._terms.append(terms.detach())
        fit = F.nll_loss(probabilities[: len(inputs)].log(), targets)
        divergence = network.hidden.divergence() + network.output.divergence()
        return 2 * fit + 0.01 * divergence - (1 - self.omega) * terms[0] - self.omega * terms[1]

    def end_epoch(self, network: nn.Module) -> dict[str, float]:
        distances = 2 * (1 - 2 * torch.stack(self._terms).mean(dim=0))
        self.omega, self._terms = float(distances[1] / distances.sum()), []
        return {"omega": self.omega}


class UADAANClassifier(EntropyClassifier):
    def fit(self, X: Any, y: Any, X_target: Any = None) -> Self:
        self._train(DynamicAdversaries(*self._domains(X, y, X_target)))
        return self

    def _build_network(self) -> nn.Module:
        return UADAAN(self._n_features, len(self.classes_))
