"""The paper's network: graph attention at each step, an LSTM, a class and a reconstruction."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from neurograph_tsc.kernels.attention import Edges, Weights, attend, attend_reference
from physioprior._utils.errors import check_choice
from physioprior.kernels import KERNELS
from physioprior.kernels.gpu import at_full_precision


def patches(x: Tensor, patch: int) -> Tensor:
    """(batch, nodes, samples) → (batch, steps, nodes, patch). A remainder is dropped."""
    return x.unfold(2, patch, patch).transpose(1, 2)


class GraphAttention(nn.Module):
    """Equation 5 with edge weights, plus a residual connection, so that a node keeps its own."""

    def __init__(self, inputs: int, heads: int, width: int, kernels: str) -> None:
        super().__init__()
        self.attend = attend if kernels == "auto" else attend_reference
        self.linear = nn.Linear(inputs, heads * width, bias=False)
        self.edge_linear = nn.Linear(1, heads * width, bias=False)
        self.scorers = nn.Parameter(torch.randn(3, 1, heads, width) / width**0.5)
        self.residual = nn.Linear(inputs, heads * width)

    def forward(self, x: Tensor, edges: Edges) -> tuple[Tensor, Tensor]:
        """As :func:`attend_reference`."""
        weights = Weights(self.linear.weight, self.edge_linear.weight, *self.scorers)
        out, attention = self.attend(x, edges, weights)
        return out + self.residual(x), attention


class LSTM(nn.RNNBase):
    """``nn.LSTM`` with ``batch_first``. ``torch.compile`` refuses that class, but not this."""

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__("LSTM", inputs, hidden, batch_first=True)

    def forward(
        self, x: Tensor, start: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        weights: list[Tensor] = [*self.parameters()]
        rest = weights[0].new_zeros(1, x.shape[0], self.hidden_size)
        with at_full_precision(x.device):  # many CPUs have no LSTM in a half type
            states, last, cell = torch.lstm(
                x.to(rest.dtype), start or (rest, rest), weights, has_biases=True, num_layers=1,
                dropout=0.0, train=self.training, bidirectional=False, batch_first=True,
            )  # fmt: skip
        return states, (last, cell)


class Details(NamedTuple):
    logits: Tensor  # (batch, classes)
    states: Tensor  # of the LSTM: (batch, steps, hidden)
    attention: Tensor  # (batch, edges), averaged over steps and heads


class NeuroGraph(nn.Module):
    """z-scores (batch, nodes, samples) → logits (batch, n_outputs).

    ``adjacency`` (nodes, nodes) holds the edges' weights, with 0 for no edge and self-loops on its
    diagonal. One step is ``patch`` samples.
    """

    _pairs: Tensor  # (2, edges): their targets and sources

    def __init__(
        self,
        adjacency: Tensor,
        n_outputs: int = 4,
        *,
        patch: int = 32,
        heads: int = 2,
        width: int = 4,
        hidden: int = 64,
        dropout: float = 0.4,
        kernels: str = "auto",
    ) -> None:
        super().__init__()
        check_choice("kernels", kernels, KERNELS)
        self.patch, nodes = patch, len(adjacency)
        self.adjacency = nn.Buffer(adjacency.float().clone())
        _find_edges(self)
        self.register_load_state_dict_post_hook(_find_edges)
        self.attention = GraphAttention(patch, heads, width, kernels)
        self.lstm = LSTM(nodes * heads * width, hidden)
        self.dropout = nn.Dropout(dropout)
        self.classifier = nn.Linear(hidden, n_outputs)
        self.decoder = nn.Linear(hidden, nodes * patch)

    @property
    def edges(self) -> Edges:
        targets, sources = self._pairs.unbind()
        return Edges(sources, targets, self.adjacency[targets, sources])

    def forward(self, x: Tensor) -> Tensor:
        return self.details(x).logits

    def details(self, x: Tensor) -> Details:
        steps = patches(x, self.patch)
        nodes, attention = self.attention(steps.flatten(0, 1), self.edges)
        nodes = self._activated(x, nodes.unflatten(0, steps.shape[:2]))
        states, _ = self.lstm(self.dropout(nodes.flatten(2)))
        logits = self.classifier(self.dropout(states.mean(dim=1)))
        return Details(logits, states, attention.unflatten(0, steps.shape[:2]).mean(1).mean(-1))

    def _activated(self, x: Tensor, nodes: Tensor) -> Tensor:
        """``nodes`` is (batch, steps, nodes, features). The paper ignores x."""
        return nodes.relu()

    def reconstruct(self, states: Tensor) -> Tensor:
        """x̂ (batch, nodes, samples), from the LSTM's states."""
        return self.decoder(states).unflatten(2, (-1, self.patch)).transpose(1, 2).flatten(2)


def _find_edges(network: NeuroGraph, *_: object) -> None:
    """Once, since their number is a shape: a GPU would be waited for, and a compiler would fail."""
    network._pairs = nn.Buffer(network.adjacency.nonzero().T.contiguous(), persistent=False)
