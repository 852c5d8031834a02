"""The spiking network's logits in plain PyTorch, for ``to_module``."""

import copy

import numpy as np
import torch
from torch import Tensor, nn

from physioprior.models.export.filters import BandPass
from physioprior.models.export.linear import Mixing, constant
from snn_mi.paper.augmentation import WindowLayout
from snn_mi.paper.layers import Neurons
from snn_mi.paper.network import SFREQ
from snn_mi.paper.pipeline import ZScores
from snn_mi.tuned.filter_bank import WhitenedBands


class _PlainNeurons(nn.Module):
    """LIF neurons without a custom operator, so that they can be exported."""

    def __init__(self, neurons: Neurons) -> None:
        super().__init__()
        self.decay, self.threshold = (
            constant(torch.as_tensor(value).detach().numpy())
            for value in neurons.decay_and_threshold()
        )

    def forward(self, current: Tensor) -> Tensor:
        decay, threshold = self.decay, self.threshold

        def step(u: Tensor, step_current: Tensor) -> tuple[Tensor, Tensor]:
            u = decay * u + step_current
            fired = (u >= threshold).float()
            return (1 - fired) * u, fired

        current = current.contiguous()
        u, spikes = torch.zeros_like(current[0]), []
        if torch.compiler.is_compiling():  # one loop in the graph, and not thousands of copies
            from torch._higher_order_ops.scan import scan

            return scan(step, u, current)[1]
        for step_current in current:
            u, fired = step(u, step_current)
            spikes.append(fired)
        return torch.stack(spikes)


class Logits(nn.Module):
    """From signals to the log of the windows' mean probabilities, up to a constant."""

    def __init__(
        self,
        network: nn.Module,
        scaling: ZScores | WhitenedBands,
        windows: WindowLayout,
        n_times: int,
    ) -> None:
        super().__init__()
        self.network = copy.deepcopy(network)
        for name, layer in list(self.network.named_children()):
            if isinstance(layer, Neurons):
                setattr(self.network, name, _PlainNeurons(layer))
        filters: list[nn.Module] = [nn.Identity()]
        if isinstance(scaling, WhitenedBands):
            filters = [BandPass(SFREQ, band, n_times) for band in scaling.bands]
        self.bands = nn.ModuleList(
            nn.Sequential(band_filter, Mixing(matrix))
            for band_filter, matrix in zip(filters, scaling.matrices, strict=False)
        )
        starts, length = windows
        self.windows = constant(np.add.outer(starts, np.arange(length)), torch.int64)

    def forward(self, signals: Tensor) -> Tensor:
        scaled = torch.cat([band(signals) for band in self.bands], dim=1)
        windows = scaled[:, :, self.windows].transpose(1, 2)  # (trials, windows, inputs, samples)
        logits = self.network(windows.flatten(0, 1)).unflatten(0, windows.shape[:2])
        return logits.log_softmax(dim=2).logsumexp(dim=1)
