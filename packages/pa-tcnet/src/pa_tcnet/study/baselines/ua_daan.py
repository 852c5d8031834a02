"""UA-DAAN (the paper's UA-DANN): a Bayesian classifier, with global and per-class adversaries."""

from itertools import pairwise
from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.study.baselines.entropy import EntropyClassifier
from pa_tcnet.study.baselines.layers import reversed_gradient
from physioprior.models.training.loop import Objective, Schedule, device_of

_PASSES = 10  # Monte Carlo samples per prediction
_DROPOUT = 0.2
_PRIOR_STD = 0.1  # of the Gaussian prior on the Bayesian weights
_ADVERSARY_WEIGHTS = (0.1, 0.05)  # of the global and the local (per-class) term


class BayesianLinear(nn.Module):
    """Gaussian weights (inputs + 1, outputs); the last row is the bias."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.mean = nn.Parameter(torch.randn(inputs + 1, outputs) / inputs**0.5)
        self.log_spread = nn.Parameter(torch.full((inputs + 1, outputs), -4.0))

    def forward(self, x: Tensor, generator: torch.Generator | None) -> Tensor:
        """(passes, batch, inputs) → (passes, batch, outputs), with new weights for each pass."""
        device = generator.device if generator else x.device
        noise = torch.randn(len(x), *self.mean.shape, generator=generator, device=device)
        weights = self.mean + self.log_spread.exp() * noise.to(x.device)
        return x @ weights[:, :-1] + weights[:, -1:]

    def kl_divergence(self) -> Tensor:
        """The mean Kullback-Leibler divergence of a weight from the prior."""
        ratio = self.log_spread.exp() / _PRIOR_STD
        return ((ratio**2 + (self.mean / _PRIOR_STD) ** 2 - 1) / 2 - ratio.log()).mean()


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
        device = generator.device if generator else x.device
        x = self.norm(x).expand(_PASSES, -1, -1)
        for layer in self.layers:
            x = layer(x).relu()
            shape = (_PASSES, x.shape[1] if self.training else 1, x.shape[2])
            keep_mask = torch.rand(shape, generator=generator, device=device) >= _DROPOUT
            x = x * keep_mask.to(x.device) / (1 - _DROPOUT)
        logits = self.output(self.hidden(x, generator).tanh(), generator)
        return x.mean(dim=0), logits.softmax(dim=2).mean(dim=0)


def _entropy(probabilities: Tensor) -> Tensor:
    return -(probabilities * probabilities.clamp_min(1e-8).log()).sum(dim=1)


class DynamicAdversaries(Objective):
    """2 CE + 0.01 KL − [0.1 (1 − ω) L_global + 0.05 ω L_local], with ω set anew each epoch."""

    data_attributes = (*Objective.data_attributes, "target")

    def __init__(self, inputs: Tensor, targets: Tensor, target: Tensor) -> None:
        super().__init__(inputs, targets)
        self.target, self.omega = target, 0.5
        self._epoch_terms: list[Tensor] = []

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
        features, class_weights = reversed_gradient(features), probabilities.detach()
        certainty = 1 + (-_entropy(class_weights)).exp()
        views = [features, *(weight[:, None] * features for weight in class_weights.T)]
        entropies = torch.stack(
            [
                _entropy(adversary(view)) @ certainty / certainty.sum()
                for adversary, view in zip(self.adversaries, views, strict=True)
            ]
        )
        global_weight, local_weight = _ADVERSARY_WEIGHTS
        terms = torch.stack([global_weight * entropies[0], local_weight * entropies[1:].mean()])
        self._epoch_terms.append(terms.detach())
        nll = F.nll_loss(probabilities[: len(inputs)].log(), targets)
        kl = network.hidden.kl_divergence() + network.output.kl_divergence()
        return 2 * nll + 0.01 * kl - (1 - self.omega) * terms[0] - self.omega * terms[1]

    def end_epoch(self, network: nn.Module) -> dict[str, float]:
        distances = 2 * (1 - 2 * torch.stack(self._epoch_terms).mean(dim=0))
        self.omega = float(distances[1] / distances.sum())
        self._epoch_terms = []
        return {"omega": self.omega}


class UADAANClassifier(EntropyClassifier):
    def fit(self, X: Any, y: Any, X_target: Any = None) -> Self:
        self._train(DynamicAdversaries(*self._domain_features(X, y, X_target)))
        return self

    def _build_network(self) -> nn.Module:
        return UADAAN(self._n_features, len(self.classes_))
