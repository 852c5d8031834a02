"""Training on windows of trials, which are cut and augmented anew for each step."""

from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.learning.loop import Objective, Schedule


@dataclass(frozen=True)
class Augmentation:
    channel_dropout: float  # the chance that a channel is silenced, in all of its bands
    jitter: int  # the most samples by which a window moves either way


class WindowObjective(Objective):
    """One example per trial and start. ``trials`` is (trials, bands, channels, samples)."""

    def __init__(
        self, trials: Tensor, targets: Tensor, starts: list[int], length: int, how: Augmentation
    ) -> None:
        padded = F.pad(trials.flatten(1, 2), (how.jitter, how.jitter), mode="reflect")
        super().__init__(padded, targets.repeat_interleave(len(starts)))
        self.starts, self.length, self.how = torch.tensor(starts), length, how
        self.bands, self.channels = trials.shape[1:3]

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        """Weight decay would hold the weights that a network names ``undecayed`` at their start."""
        free = getattr(network, "undecayed", [])
        others = [weight for weight in network.parameters() if all(weight is not f for f in free)]
        optimisers: list[torch.optim.Optimizer] = [schedule.adam(others)]
        return [*optimisers, replace(schedule, weight_decay=0).adam(free)] if free else optimisers

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        trials, starts = rows // len(self.starts), self.starts[rows % len(self.starts)]
        starts = starts + torch.randint(2 * self.how.jitter + 1, rows.shape)
        windows = self.inputs.unfold(2, self.length, 1)[trials, :, starts]
        if self.how.channel_dropout:
            kept = torch.rand(len(rows), self.channels, 1) >= self.how.channel_dropout
            windows *= kept.repeat(1, self.bands, 1)
        return windows, self.targets[rows]
