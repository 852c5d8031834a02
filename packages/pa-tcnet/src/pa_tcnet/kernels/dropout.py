"""Dropout with a probability of 0.5 that needs few random numbers."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class HalfDropout(nn.Module):
    """``nn.Dropout(0.5)`` that, on a CPU, takes four mask values from each random number.

    Torch's CPU dropout draws one number per value on one thread, which costs more than the layers
    around it. Both kernel modes use this module, so one seed gives them the same masks.
    """

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        # Dropout is fast on a GPU, and Apple's GPU does not always fill all 64 random bits.
        if not x.is_cpu or torch.compiler.is_compiling():
            return F.dropout(x, 0.5)
        draws = torch.empty((x.numel() + 3) // 4, dtype=torch.int64, device=x.device).random_()
        zero_or_two = draws.view(torch.int16)[: x.numel()] & 2
        return x * zero_or_two.view(x.shape).to(x.dtype)
