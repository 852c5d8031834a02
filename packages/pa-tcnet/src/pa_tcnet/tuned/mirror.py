"""Mirroring: a left-hand trial with its hemispheres swapped is a plausible right-hand trial."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from physioprior._utils.errors import AdviceWarning, format_list
from physioprior.models.training.loop import Objective
from physioprior.signals.electrodes import contralateral_indices, contralateral_site
from physioprior.signals.laterality import SIDE
from physioprior.signals.processing.filters import Signals

# Two classes count as lateralised below this cosine between their difference in power and its
# mirror image. It is −1 for the two hands, +1 for hands against feet, and 0 for noise.
_MAX_MIRROR_COSINE = -0.3
_OTHER_SIDE = {"left": "right", "right": "left", "l": "r", "r": "l"}


@dataclass(frozen=True)
class Mirror:
    """The index of each channel's and each class's counterpart across the midline."""

    channels: list[int]
    classes: list[int]

    def averaged(self, network: Callable[[Tensor], Tensor], inputs: Tensor) -> Tensor:
        """The mean of ``network``'s logits for the trials and for their mirror images."""
        both = network(torch.cat([inputs, inputs[:, self.channels]]))
        original, mirrored = both.unflatten(0, (2, inputs.shape[0]))
        return (original + mirrored[:, self.classes]) / 2


def find_mirror(
    ch_names: Sequence[str] | None, classes: NDArray[Any], signals: Signals, targets: NDArray[Any]
) -> Mirror | None:
    """Return the mirror of this training set, or None, with a warning, if it has none."""
    if (channels := contralateral_indices(ch_names)) is None:
        unpaired = format_list(
            name for name in ch_names or () if contralateral_site(name) not in (ch_names or ())
        )
        cause = f"{unpaired} have no counterpart" if unpaired else "the channels have no names"
        remedy = "Use a symmetric set of 10-10 electrodes"
    else:
        pairing = _mirrored_class_indices(classes) or _paired_by_power(signals, targets, channels)
        if pairing:
            return Mirror(channels, pairing)
        cause = (
            f"the classes {format_list(classes)} are not a left and a right one by name or by power"
        )
        remedy = "If they are, call them 'left' and 'right'"
    note = f"Trials are not mirrored: {cause}. {remedy}."
    warnings.warn(AdviceWarning(note, "Or pass mirror=False."), stacklevel=2)
    return None


def _paired_by_power(
    signals: Signals, targets: NDArray[Any], channels: list[int]
) -> list[int] | None:
    """Two classes swap if their difference in log power changes sign across the midline."""
    if targets.max() != 1:
        return None
    power = np.log(np.einsum("ict,ict->ic", signals, signals) + 1e-6)  # (trials, channels)
    difference = power[targets == 1].mean(axis=0) - power[targets == 0].mean(axis=0)
    lateralised = difference @ difference[channels] < _MAX_MIRROR_COSINE * (difference @ difference)
    return [1, 0] if lateralised else None


class MirroredObjective(Objective):
    """Cross-entropy, with a random half of each batch mirrored."""

    data_attributes = (*Objective.data_attributes, "_channels", "_classes")

    def __init__(self, inputs: Tensor, targets: Tensor, mirror: Mirror) -> None:
        super().__init__(inputs, targets)
        self._channels, self._classes = torch.tensor(mirror.channels), torch.tensor(mirror.classes)

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        targets = self.targets[rows]
        is_mirrored = torch.rand(len(rows), device=rows.device) < 0.5
        unchanged = torch.arange(len(self._channels), device=rows.device)
        channels = self._channels.where(is_mirrored[:, None], unchanged)
        inputs = self.inputs[rows[:, None], channels]
        return inputs, self._classes[targets].where(is_mirrored, targets)


def _mirrored_class_indices(classes: Iterable[object]) -> list[int] | None:
    """Return the index that each class gets when left and right are swapped.

    A class without a side keeps its index. The result is None if no class has a side, a class lacks
    its opposite, or two names differ only in case.
    """
    names = [str(label).lower() for label in classes]
    swapped = [SIDE.sub(lambda side: _OTHER_SIDE[side[0]], name) for name in names]
    if swapped == names or set(swapped) != set(names) or len(set(names)) < len(names):
        return None
    return [names.index(name) for name in swapped]
