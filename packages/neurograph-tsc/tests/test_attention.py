"""Graph attention against PyTorch Geometric, and the graphs."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from kernel_pairs import assert_agree, assert_trains_alike, ran_fused, with_gradients

from neurograph_tsc import NeuroGraph
from neurograph_tsc.kernels.lstm import lstm_states, lstm_states_reference
from neurograph_tsc.paper import graphs
from neurograph_tsc.paper.network import LSTM, GraphAttention
from physioprior import InputError


def signals_and_edges(batch, nodes, samples):
    torch.manual_seed(1)
    adjacency = (torch.rand(nodes, nodes) * (torch.rand(nodes, nodes) < 0.4)).fill_diagonal_(1)
    return torch.randn(batch, nodes, samples), NeuroGraph(adjacency).edges


@pytest.mark.parametrize("kernels", ["auto", "dense"])
@given(*(st.integers(1, most) for most in (5, 30, 12, 70, 3, 5)))
def test_outputs_attention_and_gradients_match_gatconv(
    kernels, batch, steps, nodes, patch, heads, width
):
    def build(mode):
        return GraphAttention(patch, heads, width, kernels if mode == "auto" else mode)

    inputs = signals_and_edges(batch, nodes, steps * patch + patch // 2)
    assert_trains_alike(build, inputs, "_Attention" if kernels == "auto" else "Softmax", 1e-3)


def test_huge_scores_do_not_overflow():
    (x, edges), layer = signals_and_edges(3, 6, 5), GraphAttention(5, 2, 2, "auto")
    _, attention = layer(300 * x, edges)
    layer.kernels = "reference"
    torch.testing.assert_close(attention, layer(300 * x, edges)[1], atol=1e-3, rtol=0)


def test_signals_of_another_graph_are_refused():
    with pytest.raises(InputError, match="x has 2 nodes, and the graph 3"):
        NeuroGraph(torch.ones(3, 3))(torch.randn(1, 2, 64))


def test_the_signals_get_a_gradient_for_saliency_maps():
    x, edges = signals_and_edges(2, 3, 8)
    GraphAttention(4, 2, 2, "auto")(x.requires_grad_(), edges)[0].sum().backward()
    assert x.grad.abs().min() > 0


@pytest.mark.parametrize(("shape", "hidden"), [((1, 1, 1), 64), ((7, 30, 20), 128)])
def test_the_fused_lstm_is_torchs(shape, hidden):
    torch.manual_seed(0)
    lstm, x = LSTM(shape[2], hidden), (3 * torch.randn(shape)).requires_grad_()
    outputs = [run(lstm, x) for run in (lstm_states, lstm_states_reference)]
    assert ran_fused(outputs[0], "_Recurrence")
    assert_agree(*(with_gradients(out, [x, *lstm.parameters()]) for out in outputs), 2e-5)


def test_loaded_weights_bring_their_graph_and_the_lstm_is_torchs():
    network, other = NeuroGraph(torch.eye(3)), NeuroGraph(torch.ones(3, 3).tril())
    network.load_state_dict(other.state_dict())
    assert network.edges.sources.tolist() == [0, 0, 1, 0, 1, 2]
    lstm, x = torch.nn.LSTM(24, 64, batch_first=True), torch.randn(2, 5, 24)
    lstm.load_state_dict(network.lstm.state_dict())
    torch.testing.assert_close(network.lstm(x), lstm(x))


def test_edge_weights_fall_with_distance_and_far_nodes_are_not_joined():
    line = np.c_[0.02 * np.arange(6), np.zeros((6, 2))]
    adjacency = graphs.adjacency_from_positions(line, neighbours=2)
    np.testing.assert_allclose(adjacency[0], [1, np.exp(-1 / 2.25), np.exp(-4 / 2.25), 0, 0, 0])
    np.testing.assert_array_equal(adjacency, adjacency.T)


def test_connectivity_joins_channels_that_share_a_source():
    rng = np.random.default_rng(0)
    z = (rng.normal(size=(9, 2, 200))[:, [0, 1, 1, 0]] + rng.normal(size=(9, 4, 200))) / 2**0.5
    adjacency = graphs.adjacency_from_connectivity(z * [[1], [1], [-1], [1]], neighbours=1)
    np.testing.assert_allclose(adjacency, np.eye(4) + np.eye(4)[::-1] / 2, atol=0.07)
