"""SSAS: weight the source subjects by similarity to the target, then adapt adversarially."""

from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.study.baselines.entropy import EntropyClassifier
from pa_tcnet.study.baselines.layers import reversed_gradient
from physioprior.models.checks import encode_groups
from physioprior.models.training.loop import Objective, Schedule, device_of, infer

_EMBEDDING_SIZE = 128
_LABEL_SMOOTHING = 0.1
# At full strength, the adversaries make SGD diverge at the authors' rate of 0.1.
_REVERSAL_STRENGTH = 0.1
_FIRST_STAGE_RATIO = 20 / 35  # epochs of the first stage per epoch of the second


class SSAS(nn.Module):
    """Features (batch, n_features) → logits. ``embed`` reads them once they are standardised."""

    def __init__(self, centre: Tensor, spread: Tensor, n_outputs: int) -> None:
        super().__init__()
        self.centre, self.spread = nn.Buffer(centre), nn.Buffer(spread)
        self.embed = nn.Sequential(
            nn.Linear(len(centre), 320),
            nn.BatchNorm1d(320),
            nn.ReLU(),
            nn.Linear(320, _EMBEDDING_SIZE),
            nn.BatchNorm1d(_EMBEDDING_SIZE),
            nn.ReLU(),
        )
        self.head = nn.Linear(_EMBEDDING_SIZE, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.embed((x - self.centre) / self.spread))


def squared_mmd(features: Tensor, source: Tensor, target: Tensor) -> Tensor:
    """Squared maximum mean discrepancies (groups,), under five Gaussian kernels.

    ``features`` holds the source examples, then the target examples. ``source`` and ``target`` are
    their weights in each group, (examples, groups).
    """
    squares = features.square().sum(dim=1)
    distances = (squares[:, None] + squares - 2 * features @ features.T).clamp_min(0)
    distances = distances / distances.detach().mean().clamp_min(1e-8)
    kernel = torch.stack([(-distances / width).exp() for width in (0.25, 0.5, 1, 2, 4)]).sum(0)
    sides = [side / side.sum(dim=0).clamp_min(1e-8) for side in (source, target)]
    weights = torch.cat([sides[0], -sides[1]])
    return (weights * (kernel @ weights)).sum(dim=0)


def _smoothed_cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    return F.cross_entropy(logits, targets, label_smoothing=_LABEL_SMOOTHING)


class SSASStage(Objective):
    """The first stage, or with ``teacher`` the second. All inputs are standardised.

    ``teacher`` (examples, subjects) is the first stage's subject probabilities for the source.
    """

    data_attributes = (*Objective.data_attributes, "subjects", "target", "teacher")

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
        self.subject_head = nn.Linear(_EMBEDDING_SIZE, int(self.subjects.max()) + 1).to(
            device_of(network)
        )
        weights = [*network.parameters(), *self.subject_head.parameters()]
        rate, decay = schedule.learning_rate, schedule.weight_decay
        return [torch.optim.SGD(weights, rate, momentum=0.9, weight_decay=decay)]

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, SSAS)
        n_source, device = len(inputs), inputs.device
        order = torch.randperm(len(self.target), device=self.target.device)
        target = self.target[order[:n_source]].to(device)
        features = network.embed(torch.cat([inputs, target]))
        logits = network.head(features)
        subjects = self.subjects[self.rows].to(device)
        loss = _smoothed_cross_entropy(logits[:n_source], targets)
        # The first group is everything; the others are the classes.
        source_groups = F.pad(F.one_hot(targets, logits.shape[1]).float(), (1, 0), value=1)
        target_groups = F.pad(logits[n_source:].detach().softmax(dim=1), (1, 0), value=1)
        reversed_features = reversed_gradient(features, _REVERSAL_STRENGTH)
        if self.teacher is None:
            mmd = squared_mmd(reversed_features, source_groups[:, :1], target_groups[:, :1])
            subject_loss = _smoothed_cross_entropy(self.subject_head(features[:n_source]), subjects)
            return loss + subject_loss + 0.5 * mmd[0]
        mmd = squared_mmd(features, source_groups, target_groups)
        subject_logits = self.subject_head(reversed_features[:n_source])
        disagreement = F.l1_loss(subject_logits.softmax(dim=1), self.teacher[self.rows].to(device))
        subject_loss = _smoothed_cross_entropy(subject_logits, subjects)
        return loss + subject_loss + 0.5 * (mmd[0] + mmd[1:].mean()) + disagreement


class SSASClassifier(EntropyClassifier):
    """``epochs`` are those of the second stage, and ``batch_size`` counts per source subject."""

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        source, targets, target = self._domain_features(X, y, X_target)
        subjects = torch.from_numpy(encode_groups(groups, len(source)))
        self._scaling = source.mean(dim=0), source.std(dim=0).clamp_min(1e-6)
        source, target = ((x - self._scaling[0]) / self._scaling[1] for x in (source, target))
        n_subjects = int(subjects.max()) + 1
        batch_size = self.batch_size * n_subjects

        first = SSASStage(source, targets, subjects, target)
        first_epochs = max(round(_FIRST_STAGE_RATIO * self.epochs), 1)
        self._train(first, epochs=first_epochs, batch_size=batch_size)
        assert isinstance(self.network_, SSAS)
        subject_classifier = nn.Sequential(self.network_.embed, first.subject_head.cpu())
        # A subject's weight, from 0.5 to 2, grows with the target trials attributed to them.
        attributed = infer(subject_classifier, target).argmax(dim=1)
        counts = attributed.bincount(minlength=n_subjects).float()
        if span := counts.max() - counts.min():
            self.subject_weights_ = 0.5 + 1.5 * (counts - counts.min()) / span
        else:
            self.subject_weights_ = torch.ones_like(counts)

        weighted = source * self.subject_weights_[subjects, None]
        teacher = infer(subject_classifier, source).softmax(dim=1)
        self._train(SSASStage(weighted, targets, subjects, target, teacher), batch_size=batch_size)
        return self

    def _build_network(self) -> nn.Module:
        blank = (torch.zeros(self._n_features), torch.ones(self._n_features))  # until it is loaded
        centre, spread = getattr(self, "_scaling", blank)
        return SSAS(centre, spread, len(self.classes_))
