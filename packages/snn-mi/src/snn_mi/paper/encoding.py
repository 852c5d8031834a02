"""Time-to-first-spike encoding: each sample is one spike, and a larger value spikes earlier."""

import torch
import torch.nn.functional as F
from torch import Tensor

ENCODINGS = ("ttfs", "ttfs-explicit", "analog")
FRAME_STEPS = 16  # steps for one sample

_T_MAX = FRAME_STEPS - 1  # the last step of a frame
_CLIP_SD = 3.0  # standard deviations


def spike_times(z: Tensor) -> Tensor:
    """t = T_max · (1 − x), to the nearest step, where x maps z-scores from ±3 to [0, 1]."""
    x = z.clamp(-_CLIP_SD, _CLIP_SD).add_(_CLIP_SD).div_(2 * _CLIP_SD)
    return x.neg_().add_(1).mul_(_T_MAX).round_()  # in place, so that it stays in the cache


def spike_train(z: Tensor) -> Tensor:
    """(…) z-scores → (…, FRAME_STEPS), with one spike in each frame."""
    return F.one_hot(spike_times(z).long(), FRAME_STEPS).to(z.dtype)


def synapse(train: Tensor) -> Tensor:
    """The current that a spike train causes: (…, FRAME_STEPS) → (…).

    A spike's effect grows linearly until the frame ends, to at most 1.
    """
    return train.cumsum(dim=-1)[..., :-1].sum(dim=-1) / _T_MAX


def encode(z: Tensor, encoding: str) -> Tensor:
    """The input currents for z-scores of any shape. ``"ttfs"`` never stores the spike train."""
    if encoding == "analog":
        return 0.5 + z / (2 * _CLIP_SD)
    if encoding == "ttfs-explicit":
        return synapse(spike_train(z))
    return torch.rsub(spike_times(z), _T_MAX) / _T_MAX
