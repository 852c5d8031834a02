"""The network that reads a lead, and says where it has beats, fast activity, noise or a pulse."""

import numpy as np
import torch
import torch.nn.functional as F
from scipy import ndimage
from torch import Tensor, nn

from physioprior.signals.arrays import Floats
from pinnac.tuned.percentiles import running_percentile
from pinnac.tuned.sequence.convolution import FlatConvolution

RATE = 120.0  # Hz
BEAT_STEP, STATE_STEP = 4, 16  # samples for each output
STATES = ("fast", "noise", "pulse")

_NEAR, _WIDE = 15, 675  # state steps: 2 s and 90 s


def heights(samples: Floats) -> Floats:
    """(samples / STATE_STEP,): the size of the largest wave within a second or so."""
    peaks = np.abs(samples).reshape(-1, STATE_STEP).max(axis=1)
    return ndimage.uniform_filter1d(ndimage.maximum_filter1d(peaks, _NEAR), 5)


def scaled(samples: Floats, usual: float | None = None) -> Floats:
    """(2, samples): against the waves nearby, and against the ``usual`` height or that of 90 s.

    The first follows a change of gain. The second tells that from a pause with P waves in it.
    """
    near = heights(samples)
    wide = running_percentile(near, 75, _WIDE) if usual is None else np.full_like(near, usual)
    wide = np.maximum(wide, 1e-3 * near.max() + 1e-20)
    steps, places = np.arange(len(near)), (np.arange(len(samples)) + 0.5) / STATE_STEP - 0.5
    near, wide = (np.interp(places, steps, own) for own in (np.maximum(near, wide / 50), wide))
    return np.array([3 * samples / near, np.arcsinh(4 * samples / wide)], np.float32)


class Detector(nn.Module):
    """A fine path at 30 Hz for the shape of a wave, and a coarse one for the 4 s either side."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(FlatConvolution(2, 16, 8, 2), FlatConvolution(16, 32, 6, 2))
        self.fine = nn.ModuleList([FlatConvolution(32, 32, 5), FlatConvolution(32, 32, 3, gap=3)])
        self.down = FlatConvolution(32, 48, 8, 4)
        self.coarse = nn.ModuleList(
            [FlatConvolution(48, 48, 3, gap=gap) for gap in (1, 2, 4, 8, 12)]
        )
        self.up = nn.Conv2d(48, 32, 1)
        self.joint = nn.ModuleList([FlatConvolution(32, 32, 5), FlatConvolution(32, 32, 3, gap=2)])
        self.beats, self.states = nn.Conv2d(32, 1, 1), nn.Conv2d(48, len(STATES), 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, 2, samples) → logits of beats (batch, steps) and states (batch, 3, steps)."""
        fine = self.stem(x[:, :, None].contiguous(memory_format=torch.channels_last))
        for layer in self.fine:
            fine = fine + layer(fine)
        coarse = self.down(fine)
        for layer in self.coarse:
            coarse = coarse + layer(coarse)
        fine = fine + F.interpolate(self.up(coarse), scale_factor=(1, STATE_STEP // BEAT_STEP))
        for layer in self.joint:
            fine = fine + layer(fine)
        return self.beats(fine)[:, 0, 0], self.states(coarse)[:, :, 0]
