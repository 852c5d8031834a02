"""Training on windows of trials, which are cut and augmented anew for each step."""

import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior.models.training.loop import Objective

Places = tuple[list[int], int]  # the windows' starts and their length, in samples


class WindowObjective(Objective):
    """One example per trial and start. ``trials`` is (trials, bands, channels, samples).

    ``dropout`` is the chance that a channel is silenced, in all of its bands, and ``jitter`` the
    most samples by which a window moves either way.
    """

    resident = (*Objective.resident, "starts")

    def __init__(
        self, trials: Tensor, targets: Tensor, windows: Places, dropout: float, jitter: int
    ) -> None:
        starts, self.length = windows
        padded = F.pad(trials.flatten(1, 2), (jitter, jitter), mode="reflect")
        super().__init__(padded, targets.repeat_interleave(len(starts)))
        self.starts, self.dropout, self.jitter = torch.tensor(starts), dropout, jitter
        self.bands, self.channels = trials.shape[1:3]

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        trials, starts = rows // len(self.starts), self.starts[rows % len(self.starts)]
        starts = starts + torch.randint_like(rows, 2 * self.jitter + 1)
        windows = self.inputs.unfold(2, self.length, 1)[trials, :, starts]
        if self.dropout:
            kept = torch.rand(len(rows), self.channels, 1, device=rows.device) >= self.dropout
            windows *= kept.repeat(1, self.bands, 1)
        return windows, self.targets[rows]
