"""Physiology-guided target calibration (PGTC, section 2.3): self-training with two gates."""

import warnings
from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.paper.method import PaperSettings
from physioprior._utils.errors import AdviceWarning, InputError, format_list
from physioprior.models.training.loop import Objective, Schedule, device_of, infer, shuffled_batches
from physioprior.signals.processing.filters import Signals

REGIONS = {
    "left": ("FC3", "C3", "CP3"),
    "right": ("FC4", "C4", "CP4"),
    "middle": ("FCz", "Cz", "CPz"),
}


def has_regions(ch_names: Sequence[str] | None) -> bool:
    return all(set(region) & set(ch_names or ()) for region in REGIONS.values())


def region_channels(ch_names: Sequence[str] | None) -> list[list[int]]:
    """The channel indices of the left, right and middle region. Each needs at least one."""
    names = list(ch_names or ())
    rows = [[names.index(name) for name in region if name in names] for region in REGIONS.values()]
    missing = format_list(
        name for region in REGIONS.values() for name in region if name not in names
    )
    if not has_regions(names):
        available = f"the data have {format_list(names)}" if names else "no ch_names were given"
        raise InputError(
            f"PGTC's ROI gate needs the channels {missing}, but {available}. Name the channels "
            "by the 10-10 system, or pass roi_gate=False to gate on confidence alone."
        )
    if missing:
        warnings.warn(
            f"The ROI channels {missing} are missing, so PGTC averages each region over the rest. "
            "Include them for the paper's gate.",
            stacklevel=2,
        )
    return rows


def roi_vectors(signals: Tensor, regions: list[list[int]]) -> Tensor:
    """Equations 15–17: (trials, channels, samples) → unit vectors (trials, 4 × samples)."""
    left, right, middle = (signals[:, rows].mean(dim=1) for rows in regions)
    return F.normalize(torch.cat([left, right, (left - right).abs(), middle], dim=1), eps=1e-8)


def class_templates(vectors: Tensor, targets: Tensor, floor: float) -> tuple[Tensor, Tensor]:
    """Equations 18–19: templates (classes, 4 × samples), and similarity thresholds (classes,)."""
    templates, thresholds = [], []
    for label in targets.unique():
        members = vectors[targets == label]
        templates.append(F.normalize(members.mean(dim=0), dim=0, eps=1e-8))
        similarity = members @ templates[-1]
        thresholds.append((similarity.mean() - similarity.std(correction=0)).clamp_min(floor))
    return torch.stack(templates), torch.stack(thresholds)


def roi_matches(
    source: Tensor, targets: Tensor, target: Tensor, regions: list[list[int]], floor: float
) -> Tensor:
    """(target trials, classes): whether each trial is close enough to each class's template."""
    templates, thresholds = class_templates(roi_vectors(source, regions), targets, floor)
    return roi_vectors(target, regions) @ templates.T >= thresholds


class PGTC(Objective):
    """Equations 25–27: train on ``source``, and after the warm-up also on pseudo-labelled trials.

    ``matches`` is (target trials, classes), from ``roi_matches``. For each epoch of adaptation,
    ``decisions`` records every target trial's predicted class, its result at each gate, and the
    pseudo-label that it holds, or −1.
    """

    data_attributes = (
        *Objective.data_attributes,
        "source",
        "target",
        "matches",
        "pseudo_labels",
        "label_weights",
    )

    def __init__(
        self, source: Objective, target: Tensor, matches: Tensor, settings: PaperSettings
    ) -> None:
        super().__init__(source.inputs, source.targets)
        self.source, self.target, self.matches, self.settings = source, target, matches, settings
        self.pseudo_labels = torch.zeros(matches.shape)  # one-hot, or zeros where rejected
        self.label_weights = torch.ones(matches.shape)  # of each pseudo-label in the loss
        self.decisions: list[dict[str, list[int]]] = []
        self._adapting = False
        self._target_batches: list[Tensor] = []
        self._target_rows = torch.arange(0)

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        if epoch < self.settings.warmup_epochs:
            return {}
        logits = infer(network, self.target).to(self.target.device)
        logits = self._labelling_logits(logits, slice(None))
        labels, confident, roi_consistent = self._gate(logits, self.matches)
        if self.settings.pseudo_labels == "paper" or not self._adapting:
            self.pseudo_labels = labels
        self._adapting = True
        has_label = self.pseudo_labels.any(dim=1)
        decision = {
            "predicted": logits.argmax(dim=1),
            "held": self.pseudo_labels.argmax(dim=1).where(has_label, -1),
            "confident": confident,
            "roi_consistent": roi_consistent,
        }
        self.decisions.append({name: values.long().tolist() for name, values in decision.items()})
        return {
            "target_trials": len(self.target),
            "confident": int(confident.sum()),
            "roi_consistent": int(roi_consistent.sum()),
            "accepted": int(labels.sum()),
            "pseudo_labelled": int(self.pseudo_labels.sum()),
        }

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        return self.source.optimisers(network, schedule)

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.source.batch(rows)

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        source_loss = self.source.loss(network, inputs, targets)
        if not self._adapting:
            return source_loss
        if not self._target_batches:
            self._target_batches = shuffled_batches(
                len(self.target), int(self.settings.batch_size), self.target.device
            )
        self._target_rows = self._target_batches.pop(0)
        labels = (self.label_weights * self.pseudo_labels)[self._target_rows]
        # A batch without labels has no gradient, but it still updates the batch-norm statistics.
        # On a GPU, checking for that would force a synchronisation.
        with torch.set_grad_enabled(not labels.is_cpu or bool(labels.any())):
            logits = network(self.target[self._target_rows].to(inputs.device))
        target_loss = F.cross_entropy(logits, labels.to(inputs.device))  # rejected rows count as 0
        weight = self.settings.source_weight
        self.terms = {"pseudo_labels": (1 - weight) * target_loss}
        return weight * source_loss + self.terms["pseudo_labels"]

    @torch.no_grad()
    def after_step(self, network: nn.Module) -> None:
        if self._adapting and self.settings.pseudo_labels == "code":
            rows = self._target_rows
            logits = network(self.target[rows].to(device_of(network)))  # in training mode
            logits = self._labelling_logits(logits.to(rows.device), rows)
            labels, _, _ = self._gate(logits, self.matches[rows])
            accepted = labels.any(dim=1, keepdim=True)
            self.pseudo_labels[rows] = labels.where(accepted, self.pseudo_labels[rows])

    def _labelling_logits(self, logits: Tensor, rows: Tensor | slice) -> Tensor:
        """The logits that label these target trials. In the paper, they are the network's."""
        return logits

    def _gate(self, logits: Tensor, matches: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Equations 21–23: the calibrated labels, and which trials pass each gate."""
        probability, predicted = logits.softmax(dim=1).max(dim=1)
        confident = probability >= self.settings.confidence
        roi_consistent = matches.gather(1, predicted[:, None])[:, 0]
        labels = F.one_hot(predicted, matches.shape[1]) * (confident & roi_consistent)[:, None]
        return labels.float(), confident, roi_consistent


def adaptation_objective(
    settings: PaperSettings,
    source: Objective,
    target: Signals,
    ch_names: Sequence[str] | None,
    make_custom_gate: Callable[[], PGTC] | None = None,
) -> PGTC:
    """Extend ``source`` with the ``target`` trials that pass the gates, after the warm-up.

    ``make_custom_gate`` builds an objective whose gate replaces the paper's ROI gate.
    """
    unlabelled, warmup = torch.from_numpy(target), settings.warmup_epochs
    if settings.epochs <= warmup:
        note = f"PGTC never starts: its warm-up takes {warmup} epochs of {settings.epochs}."
        warnings.warn(
            AdviceWarning(note, "Lower warmup_epochs to train on X_target."), stacklevel=3
        )
    matches = torch.ones(len(target), int(source.targets.max()) + 1, dtype=torch.bool)
    if settings.roi_gate == "auto" and not has_regions(ch_names):
        warnings.warn(
            "The ROI channels are not named, so PGTC gates on confidence alone.", stacklevel=3
        )
    elif settings.roi_gate and make_custom_gate:
        return make_custom_gate()
    elif settings.roi_gate:
        regions, floor = region_channels(ch_names), settings.roi_floor
        matches = roi_matches(source.inputs, source.targets, unlabelled, regions, floor)
    return PGTC(source, unlabelled, matches, settings)
