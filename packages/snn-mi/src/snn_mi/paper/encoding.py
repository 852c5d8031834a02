"""Time-to-first-spike encoding: each sample is one spike, and a larger value spikes earlier."""

import torch
import torch.nn.functional as F
from torch import Tensor

ENCODINGS = ("ttfs", "ttfs-explicit", "analog")
FRAME = 16  # steps for one sample

_LAST = FRAME - 1  # T_max
_CLIP = 3.0  # standard deviations


def spike_times(z: Tensor) -> Tensor:
    """t = T_max · (1 − x), to the nearest step, where x maps z-scores from ±3 to [0, 1]."""
    x = (z.clamp(-_CLIP, _CLIP) + _CLIP) / (2 * _CLIP)
    return (_LAST * (1 - x)).round()


def spike_train(z: Tensor) -> Tensor:
    """(…) z-scores → (…, FRAME), with one spike in each frame."""
    return F.one_hot(spike_times(z).long(), FRAME).to(z.dtype)


def synapse(train: Tensor) -> Tensor:
    """(…, FRAME) → (…). A spike's effect grows linearly until the frame ends, to at most 1."""
    return train.cumsum(dim=-1)[..., :-1].sum(dim=-1) / _LAST


def encode(z: Tensor, encoding: str) -> Tensor:
    """The input currents for z-scores of any shape. ``"ttfs"`` does without storing the train."""
    if encoding == "analog":
        return 0.5 + z / (2 * _CLIP)
    if encoding == "ttfs-explicit":
        return synapse(spike_train(z))
    return torch.rsub(spike_times(z), _LAST) / _LAST
