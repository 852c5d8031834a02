"""Our help for a network with few trials: alignment, mirroring, and a band-power readout."""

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
from physioprior.signals.processing.alignment import align, covariances, whitener
from physioprior.signals.processing.filters import Signals

BEST = {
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
class OurSettings(PaperSettings):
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
    """What was fitted beside the network. Each is None where its setting is off."""

    whitener: NDArray[np.float32] | None = None  # (channels, channels), of the person to decode
    mirror: Mirror | None = None
    readout: PowerReadout | None = None
    # Where the target has several people: each one's digest → their whitener and centred readout
    by_subject: "dict[str, Additions]" = field(default_factory=dict)

    def fit(
        self,
        settings: OurSettings,
        source: Signals,
        targets: NDArray[np.int64],
        subjects: NDArray[np.int64],
        target: Signals | None,
        target_subjects: NDArray[np.str_],
        names: tuple[Sequence[str] | None, NDArray[Any]],
    ) -> tuple[Objective, Signals | None]:
        """Return the source's objective, and the target. ``names`` are the channels and classes."""
        subjects, pooled_target = alignment_groups(subjects, targets), target
        if settings.align:
            # With no target to estimate a whitener from, everyone shares the source's.
            reference = source if target is None else target
            self.whitener = whitener(covariances(reference)).astype(np.float32)
            source = self.whitener @ source if target is None else align(source, subjects)
            pooled_target = None if target is None else self.whitener @ target
        if settings.mirror:
            self.mirror = find_mirror(*names, source, targets)
        if settings.power_weight or settings.spatial_filters:
            training = source, targets, subjects
            self.readout = fit_power_readout(
                *training, pooled_target, settings.resample, self.mirror
            )
        people = np.unique(target_subjects)
        if target is not None and len(people) > 1 and (settings.align or self.readout):
            self.by_subject = {
                str(person): self.adapted_to(target[target_subjects == person]) for person in people
            }
        if target is not None and settings.align:
            target = align(target, target_subjects)
        examples = torch.from_numpy(source), torch.from_numpy(targets)
        plain = MirroredObjective(*examples, self.mirror) if self.mirror else Objective(*examples)
        return NoBlockDecayObjective(plain) if settings.repaired else plain, target

    def adapted_to(self, signals: Signals) -> Self:
        """Aligned to the one person whose trials these are, as ``fit`` does to its target."""
        adapted = replace(self, by_subject={})
        if self.whitener is not None:
            adapted.whitener = whitener(covariances(signals)).astype(np.float32)
            signals = adapted.whitener @ signals
        if self.readout:
            adapted.readout = self.readout.centred_on(signals)
        return adapted

    def network(self, build: Callable[[int], nn.Module], n_chans: int, per_class: int) -> nn.Module:
        """``build(channels)``, on the readout's strongest sources if those are fewer."""
        if not (self.readout and 0 < per_class * len(self.readout.bias) < n_chans):
            return build(n_chans)
        filters = torch.from_numpy(self.readout.spatial_filters(per_class))
        return nn.Sequential(SpatialFilters(filters.float()), build(len(filters)))

    def logits(self, network: Callable[[Tensor], Tensor], signals: Signals, share: float) -> Tensor:
        """``network``'s, averaged with the mirror image's, and with the readout's ``share``."""
        signals = signals if self.whitener is None else self.whitener @ signals
        inputs = torch.from_numpy(signals)
        logits = self.mirror.averaged(network, inputs) if self.mirror else network(inputs)
        if self.readout:
            return logits.double().lerp(torch.from_numpy(self.readout.logits(signals)), share)
        return logits

    def export(self, file: ModelFile) -> None:
        file.metadata["mirror"] = self.mirror and vars(self.mirror)
        if self.whitener is not None:
            file.arrays["whitener"] = self.whitener
        if self.readout:
            file.put("power", vars(self.readout))
        if self.by_subject:
            file.metadata["aligned_subjects"] = list(self.by_subject)
        for number, personal in enumerate(self.by_subject.values()):
            arrays: dict[str, NDArray[Any]] = {}
            if personal.whitener is not None:
                arrays["whitener"] = personal.whitener
            if personal.readout:
                arrays |= {"whiteners": personal.readout.whiteners, "bias": personal.readout.bias}
            file.put(f"subject.{number}", arrays)

    @classmethod
    def restore(cls, file: ModelFile) -> Self:
        mirror = file.metadata["mirror"] and Mirror(**file.metadata["mirror"])
        readout = PowerReadout(**file.get("power")) if file.get("power") else None
        restored = cls(file.arrays.get("whitener"), mirror, readout)
        for number, person in enumerate(file.metadata.get("aligned_subjects", ())):
            arrays = file.get(f"subject.{number}")
            personal_whitener = arrays.pop("whitener", None)
            personal_readout = readout and replace(readout, **arrays)
            restored.by_subject[person] = cls(personal_whitener, mirror, personal_readout)
        return restored
