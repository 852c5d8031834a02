"""Training on windows of trials, which are cut and augmented anew for each step."""

import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior.models.training.loop import Objective, crop

WindowLayout = tuple[list[int], int]  # the windows' starts and their length, in samples


class WindowObjective(Objective):
    """Cross-entropy, with one example for each window of each trial.

    ``trials`` is (trials, bands, channels, samples). ``dropout`` is the probability that a channel
    is set to zero in all its bands. ``jitter`` is the largest shift of a window, in samples.
    """

    data_attributes = (*Objective.data_attributes, "starts")

    def __init__(
        self, trials: Tensor, targets: Tensor, windows: WindowLayout, dropout: float, jitter: int
    ) -> None:
        starts, self.length = windows
        padded = F.pad(trials.flatten(1, 2), (jitter, jitter), mode="reflect")
        super().__init__(padded, targets.repeat_interleave(len(starts)))
        self.starts, self.dropout, self.jitter = torch.tensor(starts), dropout, jitter
        self.bands, self.channels = trials.shape[1:3]

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        trials = rows // len(self.starts)
        shifts = torch.randint_like(rows, 2 * self.jitter + 1)  # the padding centres them on 0
        starts = self.starts[rows % len(self.starts)] + shifts
        windows = crop(self.inputs, trials, starts, self.length)
        if self.dropout:
            kept = torch.rand(len(rows), self.channels, 1, device=rows.device) >= self.dropout
            windows *= kept.repeat(1, self.bands, 1)
        return windows, self.targets[rows]
