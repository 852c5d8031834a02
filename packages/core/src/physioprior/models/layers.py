"""Layers that several papers' networks share."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

_DRAW_LEVELS = 2**16  # of the random number that decides on one value


class Dropout(nn.Dropout):
    """``nn.Dropout`` that, on a CPU, takes four mask values from each random number.

    Torch's CPU dropout draws one number per value on one thread, which costs more than the layers
    around it. Both kernel modes use this module, so one seed gives them the same masks.
    """

    def forward(self, input: Tensor) -> Tensor:
        # Dropout is fast on a GPU, and Apple's GPU does not always fill all 64 random bits.
        if not (self.training and self.p and input.is_cpu) or torch.compiler.is_compiling():
            return super().forward(input)
        return input * self.mask(input.shape).to(input.dtype)

    def mask(self, shape: torch.Size) -> Tensor:
        """Draw the factors on the CPU: 0 with probability ``p``, and otherwise 1 / (1 − p)."""
        if not (self.training and 0 < self.p < 1):
            return torch.full(
                shape, 1.0 - self.training * self.p, dtype=torch.float32, device="cpu"
            )
        count = shape.numel()
        draws = torch.empty((count + 3) // 4, dtype=torch.int64, device="cpu")
        levels = draws.random_(-(2**63), None).view(torch.int16)[:count].view(shape).float()
        return levels.ge_((self.p - 0.5) * _DRAW_LEVELS).mul_(1 / (1 - self.p))


class AveragingNorm(nn.BatchNorm1d):
    """Batch norm without weights, whose running statistics are the plain mean over all batches.

    torch's ``momentum=None`` does the same, but reads the batch count back, which waits for a GPU.
    """

    def __init__(self, n_features: int) -> None:
        super().__init__(n_features, affine=False, momentum=None)

    def forward(self, input: Tensor) -> Tensor:
        running, count = (self.running_mean, self.running_var), self.num_batches_tracked
        if not self.training:
            return F.batch_norm(input, *running, eps=self.eps)
        assert count is not None
        with torch.no_grad():
            count += 1
            variance, mean = torch.var_mean(input.transpose(0, 1).flatten(1), dim=1)
            for average, value in zip(running, (mean, variance), strict=True):
                assert average is not None
                average.lerp_(value.to(average.dtype), 1 / count.to(average.dtype))
        return F.batch_norm(input, None, None, training=True, eps=self.eps)
