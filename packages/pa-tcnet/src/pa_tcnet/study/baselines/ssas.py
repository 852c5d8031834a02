"""SSAS: weigh the source subjects by their likeness to the target, then adapt adversarially."""

from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.study.baselines.entropy import EntropyClassifier
from pa_tcnet.study.baselines.layers import reversed_gradient
from physioprior.models.checks import encode_groups
from physioprior.models.training.loop import Objective, Schedule, device_of, infer

_WIDTH, _SMOOTHING = 128, 0.1
# At full strength, the adversaries make SGD diverge at the authors' rate of 0.1.
_REVERSAL = 0.1
_FIRST_STAGE = 20 / 35  # of the second stage's epochs


class SSAS(nn.Module):
    """Features (batch, n_features) → logits. ``embed`` reads them once they are standardised."""

    def __init__(self, centre: Tensor, spread: Tensor, n_outputs: int) -> None:
        super().__init__()
        self.centre, self.spread = nn.Buffer(centre), nn.Buffer(spread)
        self.embed = nn.Sequential(
            *(nn.Linear(len(centre), 320), nn.BatchNorm1d(320), nn.ReLU()),
            *(nn.Linear(320, _WIDTH), nn.BatchNorm1d(_WIDTH), nn.ReLU()),
        )
        self.head = nn.Linear(_WIDTH, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.embed((x - self.centre) / self.spread))


def discrepancies(features: Tensor, source: Tensor, target: Tensor) -> Tensor:
    """Squared maximum mean discrepancies (groups,), under five Gaussian kernels.

    ``features`` holds the source's rows, then the target's. The others are (rows, groups) weights.
    """
    squares = features.square().sum(dim=1)
    distances = (squares[:, None] + squares - 2 * features @ features.T).clamp_min(0)
    distances = distances / distances.detach().mean().clamp_min(1e-8)
    kernel = torch.stack([(-distances / width).exp() for width in (0.25, 0.5, 1, 2, 4)]).sum(0)
    sides = [side / side.sum(dim=0).clamp_min(1e-8) for side in (source, target)]
    weights = torch.cat([sides[0], -sides[1]])
    return (weights * (kernel @ weights)).sum(dim=0)


def _smoothed(logits: Tensor, targets: Tensor) -> Tensor:
    return F.cross_entropy(logits, targets, label_smoothing=_SMOOTHING)


class Stage(Objective):
    """The first stage, or with ``teacher`` the second. All inputs are standardised.

    ``teacher`` (examples, subjects) is what the first stage's subject head makes of the source.
    """

    resident = (*Objective.resident, "subjects", "target", "teacher")

    def __init__(
        self,
        inputs: Tensor,
        targets: Tensor,
        subjects: Tensor,
        target: Tensor,
        teacher: Tensor | None = None,
    ) -> None:
        super().__init__(inputs, targets)
        self.subjects, self.target, self.teacher = subjects, target, teacher

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        self.subject_head = nn.Linear(_WIDTH, int(self.subjects.max()) + 1).to(device_of(network))
        weights = [*network.parameters(), *self.subject_head.parameters()]
        rate, decay = schedule.learning_rate, schedule.weight_decay
        return [torch.optim.SGD(weights, rate, momentum=0.9, weight_decay=decay)]

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, SSAS)
        count, device = len(inputs), inputs.device
        order = torch.randperm(len(self.target), device=self.target.device)
        target = self.target[order[:count]].to(device)
        features = network.embed(torch.cat([inputs, target]))
        logits, subjects = network.head(features), self.subjects[self.rows].to(device)
        loss = _smoothed(logits[:count], targets)
        # The first group is everything; the others are the classes.
        known = F.pad(F.one_hot(targets, logits.shape[1]).float(), (1, 0), value=1)
        guessed = F.pad(logits[count:].detach().softmax(dim=1), (1, 0), value=1)
        opposed = reversed_gradient(features, _REVERSAL)
        if self.teacher is None:
            gaps = discrepancies(opposed, known[:, :1], guessed[:, :1])
            return loss + _smoothed(self.subject_head(features[:count]), subjects) + 0.5 * gaps[0]
        gaps = discrepancies(features, known, guessed)
        whose = self.subject_head(opposed[:count])
        disagreement = F.l1_loss(whose.softmax(dim=1), self.teacher[self.rows].to(device))
        return loss + _smoothed(whose, subjects) + 0.5 * (gaps[0] + gaps[1:].mean()) + disagreement


class SSASClassifier(EntropyClassifier):
    """``epochs`` are those of the second stage, and ``batch_size`` counts per source subject."""

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        source, targets, target = self._domains(X, y, X_target)
        subjects = torch.from_numpy(encode_groups(groups, len(source)))
        self._scaling = source.mean(dim=0), source.std(dim=0).clamp_min(1e-6)
        source, target = ((x - self._scaling[0]) / self._scaling[1] for x in (source, target))
        people = int(subjects.max()) + 1
        batch_size = self.batch_size * people

        first = Stage(source, targets, subjects, target)
        self._train(first, epochs=max(round(_FIRST_STAGE * self.epochs), 1), batch_size=batch_size)
        assert isinstance(self.network_, SSAS)
        judge = nn.Sequential(self.network_.embed, first.subject_head.cpu())
        counts = infer(judge, target).argmax(dim=1).bincount(minlength=people).float()
        span = counts.max() - counts.min()
        self.subject_weights_ = 0.5 + 1.5 * (counts - counts.min()) / span if span else counts**0

        weighted = source * self.subject_weights_[subjects, None]
        teacher = infer(judge, source).softmax(dim=1)
        self._train(Stage(weighted, targets, subjects, target, teacher), batch_size=batch_size)
        return self

    def _build_network(self) -> nn.Module:
        blank = (torch.zeros(self._n_features), torch.ones(self._n_features))  # until it is loaded
        centre, spread = getattr(self, "_scaling", blank)
        return SSAS(centre, spread, len(self.classes_))
