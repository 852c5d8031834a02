"""Layers that several papers' networks share."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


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
