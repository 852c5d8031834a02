"""The paper's network: graph attention at each step, an LSTM, a class and a reconstruction."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from neurograph_tsc.kernels.attention import (
    AttentionWeights,
    Edges,
    attend_densely,
    attend_reference,
    attend_to_patches,
)
from neurograph_tsc.kernels.lstm import lstm_states, lstm_states_reference
from physioprior._utils.errors import check_choice
from physioprior.kernels import KERNELS
from physioprior.kernels.gpu import at_full_precision
from physioprior.kernels.operators import is_eager_on_cpu
from physioprior.models.layers import Dropout


def patches(x: Tensor, patch: int) -> Tensor:
    """(batch, nodes, samples) → (batch, steps, nodes, patch). A remainder is dropped."""
    return x.unfold(2, patch, patch).transpose(1, 2)


class GraphAttention(nn.Module):
    """Equation 5 with edge weights, plus a residual connection that keeps a node's own features."""

    def __init__(self, inputs: int, heads: int, width: int, kernels: str) -> None:
        super().__init__()
        self.kernels = kernels  # or "dense", for export
        self.linear = nn.Linear(inputs, heads * width, bias=False)
        self.edge_linear = nn.Linear(1, heads * width, bias=False)
        self.scorers = nn.Parameter(torch.randn(3, 1, heads, width) / width**0.5)
        self.residual = nn.Linear(inputs, heads * width)

    def forward(self, x: Tensor, edges: Edges) -> tuple[Tensor, Tensor]:
        """Map (batch, nodes, samples) to (batch, steps, nodes, heads · width).

        Also return the attention (batch, edges), averaged over steps and heads.
        """
        weights = AttentionWeights(self.linear.weight, self.edge_linear.weight, *self.scorers)
        patch, is_auto = self.linear.in_features, self.kernels == "auto"
        if is_auto and is_eager_on_cpu(x, *weights) and not x.requires_grad:
            return attend_to_patches(x, patch, edges, weights, self.residual)
        is_dense = self.kernels == "dense" or (is_auto and torch.compiler.is_compiling())
        steps = patches(x, patch)
        graphs = steps.flatten(0, 1)
        out, attention = (attend_densely if is_dense else attend_reference)(graphs, edges, weights)
        out, attention = (
            y.unflatten(0, steps.shape[:2]) for y in (out + self.residual(graphs), attention)
        )
        return out, attention.mean(1).mean(-1)


class LSTM(nn.RNNBase):
    """``nn.LSTM`` with ``batch_first``, as a class that ``torch.compile`` accepts."""

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__("LSTM", inputs, hidden, batch_first=True)

    def forward(
        self, x: Tensor, initial_state: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        weights: list[Tensor] = [*self.parameters()]
        zeros = weights[0].new_zeros(1, x.shape[0], self.hidden_size)
        with at_full_precision(x.device):  # many CPUs have no LSTM in a half type
            states, last_hidden, cell = torch.lstm(
                x.to(zeros.dtype), initial_state or (zeros, zeros), weights, has_biases=True,
                num_layers=1, dropout=0.0, train=self.training, bidirectional=False,
                batch_first=True,
            )  # fmt: skip
        return states, (last_hidden, cell)


class Outputs(NamedTuple):
    logits: Tensor  # (batch, classes)
    states: Tensor  # of the LSTM: (batch, steps, hidden)
    attention: Tensor  # (batch, edges), averaged over steps and heads


class NeuroGraph(nn.Module):
    """The NeuroGraph-TSC network: graph attention at each time step, an LSTM and a classifier.

    It does no preprocessing.

    Parameters
    ----------
    adjacency : Tensor, shape (n_nodes, n_nodes)
        The edge weights, with 0 for no edge. The diagonal holds a self-loop for every node.
    n_outputs : int, default=4
        Number of classes.
    patch : int, default=32
        Samples per time step.
    heads : int, default=2
        Number of attention heads.
    width : int, default=4
        Features per attention head.
    hidden : int, default=64
        Hidden units of the LSTM.
    dropout : float, default=0.4
        Dropout probability before and after the LSTM.
    batch_norm : bool, default=True
        Normalise each of the LSTM's inputs over the trials and steps of a batch.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs PyTorch Geometric and plain PyTorch in place of the fused kernels.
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
        batch_norm: bool = True,
        kernels: str = "auto",
    ) -> None:
        super().__init__()
        check_choice("kernels", kernels, KERNELS)
        self.patch, self.kernels, nodes = patch, kernels, len(adjacency)
        self.adjacency = nn.Buffer(adjacency.float().clone())
        _find_edges(self)
        self.register_load_state_dict_post_hook(_find_edges)
        self.attention = GraphAttention(patch, heads, width, kernels)
        features = nodes * heads * width
        # The ReLU's outputs share a large positive mean, which hides the differences between
        # classes. Without the norm, the loss stays at chance for a third of the paper's schedule.
        self.norm = nn.BatchNorm1d(features) if batch_norm else nn.Identity()
        self.lstm = LSTM(features, hidden)
        self.dropout = Dropout(dropout)
        self.classifier = nn.Linear(hidden, n_outputs)
        self.decoder = nn.Linear(hidden, nodes * patch)

    @property
    def edges(self) -> Edges:
        targets, sources = self._pairs.unbind()
        return Edges(sources, targets, self.adjacency[targets, sources])

    def forward(self, x: Tensor) -> Tensor:
        """Classify a batch of trials.

        Parameters
        ----------
        x : Tensor, shape (batch, n_nodes, n_samples)
            EEG, z-scored per channel. Samples after the last whole patch are dropped.

        Returns
        -------
        Tensor, shape (batch, n_outputs)
            The logits.
        """
        return self.details(x).logits

    def details(self, x: Tensor) -> Outputs:
        nodes, attention = self.attention(x, self.edges)
        features = self._activate_nodes(x, nodes).flatten(2)  # (batch, steps, features)
        features = self.norm(features.flatten(0, 1)).view_as(features)
        run_lstm = lstm_states if self.kernels == "auto" else lstm_states_reference
        states = run_lstm(self.lstm, self.dropout(features))
        logits = self.classifier(self.dropout(states.mean(dim=1)))
        return Outputs(logits, states, attention)

    def _activate_nodes(self, x: Tensor, nodes: Tensor) -> Tensor:
        """``nodes`` is (batch, steps, nodes, features). Only a subclass uses the input ``x``."""
        return nodes.relu()

    def reconstruct(self, states: Tensor) -> Tensor:
        """x̂ (batch, nodes, samples), from the LSTM's states."""
        return self.decoder(states).unflatten(2, (-1, self.patch)).transpose(1, 2).flatten(2)


def _find_edges(network: NeuroGraph, *_: object) -> None:
    """Cache the edge list. Finding it in ``forward`` would stall a GPU, and break compilation."""
    network._pairs = nn.Buffer(network.adjacency.nonzero().T.contiguous(), persistent=False)
