"""The paper's GCN, LSTM and CNN-LSTM, with NeuroGraph's preprocessing, sizes and stopping.

The paper only names them. Each maps z-scores (batch, channels, samples) to logits.
"""

import torch
from torch import Tensor, nn

from neurograph_tsc.classifier import NeuroGraphClassifier
from neurograph_tsc.paper.network import patches

_GCN_WIDTH, _FILTERS = 16, 32


class GCN(nn.Module):
    """Two graph convolutions at each step, and the mean over the steps."""

    def __init__(self, adjacency: Tensor, patch: int, n_outputs: int, dropout: float) -> None:
        from torch_geometric.nn import DenseGCNConv  # it takes seconds to import

        super().__init__()
        self.patch, self.adjacency = patch, nn.Buffer(adjacency.float())
        self.layers = nn.ModuleList(
            DenseGCNConv(inputs, _GCN_WIDTH) for inputs in (patch, _GCN_WIDTH)
        )
        self.readout = nn.Sequential(
            nn.Dropout(dropout), nn.Linear(len(adjacency) * _GCN_WIDTH, n_outputs)
        )

    def forward(self, x: Tensor) -> Tensor:
        nodes = patches(x, self.patch).flatten(0, 1)
        for layer in self.layers:
            nodes = layer(nodes, self.adjacency, add_loop=False).relu()
        return self.readout(nodes.unflatten(0, (len(x), -1)).mean(dim=1).flatten(1))


class Recurrent(nn.Module):
    """An LSTM over the output (batch, features, steps) of the module ``front``."""

    def __init__(
        self, front: nn.Module, inputs: int, hidden: int, n_outputs: int, dropout: float
    ) -> None:
        super().__init__()
        self.front, self.lstm = front, nn.LSTM(inputs, hidden, batch_first=True)
        self.readout = nn.Sequential(nn.Dropout(dropout), nn.Linear(hidden, n_outputs))

    def forward(self, x: Tensor) -> Tensor:
        states, _ = self.lstm(self.front(x).mT)
        return self.readout(states.mean(dim=1))


class _Patches(nn.Module):
    def __init__(self, patch: int) -> None:
        super().__init__()
        self.patch = patch

    def forward(self, x: Tensor) -> Tensor:
        return patches(x, self.patch).flatten(2).mT


class _Baseline(NeuroGraphClassifier):
    """The base of the baselines. Their three regularisation weights must be set to 0."""

    def _kernel_names(self, device: torch.device) -> dict[str, str]:
        return {}

    def _recurrent(self, front: nn.Module, inputs: int) -> nn.Module:
        return Recurrent(front, inputs, self.hidden, len(self.classes_), self.dropout)


class GCNClassifier(_Baseline):
    def _build_network(self) -> nn.Module:
        return GCN(torch.tensor(self.adjacency_), self.patch, len(self.classes_), self.dropout)


class LSTMClassifier(_Baseline):
    def _build_network(self) -> nn.Module:
        return self._recurrent(_Patches(self.patch), self.front_end_.n_chans * self.patch)


class CNNLSTMClassifier(_Baseline):
    def _build_network(self) -> nn.Module:
        front = nn.Sequential(
            nn.Conv1d(self.front_end_.n_chans, _FILTERS, 8, stride=2),
            nn.BatchNorm1d(_FILTERS),
            nn.MaxPool1d(4),
            nn.ReLU(),
            nn.Conv1d(_FILTERS, _FILTERS, 5),
            nn.BatchNorm1d(_FILTERS),
            nn.MaxPool1d(4),
            nn.ReLU(),
        )
        return self._recurrent(front, _FILTERS)
