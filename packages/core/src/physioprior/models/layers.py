"""Layers that several papers' networks share."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class AveragingNorm(nn.BatchNorm1d):
    """Batch norm without weights, whose statistics are the plain mean over all batches.

    torch's ``momentum=None`` reads the count of batches, for which it waits for the device.
    """

    def __init__(self, features: int) -> None:
        super().__init__(features, affine=False, momentum=None)

    def forward(self, input: Tensor) -> Tensor:
        kept, count = (self.running_mean, self.running_var), self.num_batches_tracked
        if not self.training:
            return F.batch_norm(input, *kept, eps=self.eps)
        assert count is not None
        with torch.no_grad():
            count += 1
            moments = torch.var_mean(input.transpose(0, 1).flatten(1), dim=1)[::-1]
            for mean, batch_moment in zip(kept, moments, strict=True):
                assert mean is not None
                mean.lerp_(batch_moment.to(mean.dtype), 1 / count.to(mean.dtype))
        return F.batch_norm(input, None, None, training=True, eps=self.eps)
