"""Our additions for small training sets: alignment, mirroring and a band-power readout."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pa_tcnet.paper.method import PaperSettings
from pa_tcnet.tuned.mirror import Mirror, MirroredObjective, find_mirror
from pa_tcnet.tuned.power import PowerReadout, fit_power_readout
from pa_tcnet.tuned.repair import NoBlockDecayObjective
from physioprior._utils.errors import check_number
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.models.training.loop import Objective
from physioprior.signals.identifiers import alignment_groups
from physioprior.signals.processing.alignment import align, covariances, whitening_matrix
from physioprior.signals.processing.filters import Signals

TUNED_SETTINGS = {
    "resample": 125.0,
    "average_reference": False,
    "epochs": 20,
    "batch_size": 32,
    "learning_rate": 0.004,
    "schedule": "cosine",
    "warmup_epochs": 12,
    "source_weight": 0.8,
    "roi_gate": False,
    "align": True,
    "mirror": True,
    "power_weight": 0.7,
    "spatial_filters": 1,
}


@has_settings
class ExtendedSettings(PaperSettings):
    align: bool = False
    mirror: bool = False
    power_weight: float = 0.0
    spatial_filters: int = 0
    repaired: bool = False

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("power_weight", self.power_weight, 0, 1)
        check_number("spatial_filters", self.spatial_filters, 0, whole=True)


class SpatialFilters(nn.Module):
    """Fixed ``filters`` (sources, channels) in front of the network."""

    def __init__(self, filters: Tensor) -> None:
        super().__init__()
        self.filters = nn.Buffer(filters.contiguous())

    def forward(self, x: Tensor) -> Tensor:
        return self.filters @ x


@dataclass(eq=False)
class Additions:
    """What is fitted in addition to the network. A field is None if its setting is off."""

    whitener: NDArray[np.float32] | None = None  # (channels, channels), of the person to decode
    mirror: Mirror | None = None
    readout: PowerReadout | None = None
    # For a target of several people: each subject's digest → their whitener and centred readout
    by_subject: "dict[str, Additions]" = field(default_factory=dict)

    def fit(
        self,
        settings: ExtendedSettings,
        source: Signals,
        targets: NDArray[np.int64],
        subjects: NDArray[np.int64],
        target: Signals | None,
        target_subjects: NDArray[np.str_],
        ch_names: Sequence[str] | None,
        classes: NDArray[Any],
    ) -> tuple[Objective, Signals | None]:
        """Fit what ``settings`` turn on. Return the source's objective, and the aligned target."""
        subjects = alignment_groups(subjects, targets)
        pooled_target = target
        if settings.align:
            # Without a target, all subjects share one whitener, which comes from the source.
            reference = source if target is None else target
            self.whitener = whitening_matrix(covariances(reference)).astype(np.float32)
            source = self.whitener @ source if target is None else align(source, subjects)
            pooled_target = None if target is None else self.whitener @ target
        if settings.mirror:
            self.mirror = find_mirror(ch_names, classes, source, targets)
        if settings.power_weight or settings.spatial_filters:
            self.readout = fit_power_readout(
                source, targets, subjects, pooled_target, settings.resample, self.mirror
            )
        digests = np.unique(target_subjects)
        if target is not None and len(digests) > 1 and (settings.align or self.readout):
            self.by_subject = {
                str(digest): self.adapted_to(target[target_subjects == digest])
                for digest in digests
            }
        if target is not None and settings.align:
            target = align(target, target_subjects)

        examples = torch.from_numpy(source), torch.from_numpy(targets)
        objective = (
            MirroredObjective(*examples, self.mirror) if self.mirror else Objective(*examples)
        )
        if settings.repaired:
            objective = NoBlockDecayObjective(objective)
        return objective, target

    def adapted_to(self, signals: Signals) -> Self:
        """Return a copy that is aligned to one subject's trials, as ``fit`` aligns the target."""
        adapted = replace(self, by_subject={})
        if self.whitener is not None:
            adapted.whitener = whitening_matrix(covariances(signals)).astype(np.float32)
            signals = adapted.whitener @ signals
        if self.readout:
            adapted.readout = self.readout.centred_on(signals)
        return adapted

    def network(self, build: Callable[[int], nn.Module], n_chans: int, per_class: int) -> nn.Module:
        """Call ``build(n_inputs)``, for the readout's sources if they are fewer than channels."""
        if not (self.readout and 0 < per_class * len(self.readout.bias) < n_chans):
            return build(n_chans)
        filters = torch.from_numpy(self.readout.spatial_filters(per_class))
        return nn.Sequential(SpatialFilters(filters.float()), build(len(filters)))

    def logits(
        self, network: Callable[[Tensor], Tensor], signals: Signals, power_weight: float
    ) -> Tensor:
        """Average the network's logits over both mirror images, and mix in the readout's."""
        signals = signals if self.whitener is None else self.whitener @ signals
        inputs = torch.from_numpy(signals)
        logits = self.mirror.averaged(network, inputs) if self.mirror else network(inputs)
        if self.readout:
            return logits.double().lerp(
                torch.from_numpy(self.readout.logits(signals)), power_weight
            )
        return logits

    def export(self, file: ModelFile) -> None:
        file.metadata["mirror"] = self.mirror and vars(self.mirror)
        if self.whitener is not None:
            file.arrays["whitener"] = self.whitener
        if self.readout:
            file.put("power", vars(self.readout))
        if self.by_subject:
            file.metadata["aligned_subjects"] = list(self.by_subject)
        for index, subject_additions in enumerate(self.by_subject.values()):
            arrays: dict[str, NDArray[Any]] = {}
            if subject_additions.whitener is not None:
                arrays["whitener"] = subject_additions.whitener
            if subject_additions.readout:
                arrays |= {
                    "whiteners": subject_additions.readout.whiteners,
                    "bias": subject_additions.readout.bias,
                }
            file.put(f"subject.{index}", arrays)

    @classmethod
    def restore(cls, file: ModelFile) -> Self:
        mirror = file.metadata["mirror"] and Mirror(**file.metadata["mirror"])
        readout = PowerReadout(**file.get("power")) if file.get("power") else None
        restored = cls(file.arrays.get("whitener"), mirror, readout)
        for index, digest in enumerate(file.metadata.get("aligned_subjects", ())):
            arrays = file.get(f"subject.{index}")
            subject_whitener = arrays.pop("whitener", None)
            subject_readout = readout and replace(readout, **arrays)
            restored.by_subject[digest] = cls(subject_whitener, mirror, subject_readout)
        return restored
