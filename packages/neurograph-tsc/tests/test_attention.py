"""Graph attention against PyTorch Geometric, and the graphs."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from neurograph_tsc import NeuroGraph
from neurograph_tsc.kernels.attention import (
    AttentionWeights,
    attend,
    attend_densely,
    attend_reference,
)
from neurograph_tsc.paper import graphs


def results(function, graphs, nodes, heads, width, size=1.0, device="cpu"):
    torch.manual_seed(0)
    adjacency = (torch.rand(nodes, nodes) * (torch.rand(nodes, nodes) < 0.4)).fill_diagonal_(1)
    edges = NeuroGraph(adjacency).to(device).edges
    shapes = [(graphs, nodes, 5), (heads * width, 5), (heads * width, 1), *[(1, heads, width)] * 3]
    x, *weights = inputs = [torch.randn(shape).to(device).requires_grad_() for shape in shapes]
    outputs = function(size * x, edges, AttentionWeights(*weights))
    upstream = [torch.randn(out.shape).to(device) for out in outputs]
    return *outputs, *torch.autograd.grad(outputs, inputs, upstream)


@pytest.mark.parametrize("implementation", [attend, attend_densely])
@given(st.integers(1, 70), st.integers(1, 12), st.integers(1, 3), st.integers(1, 5))
def test_outputs_attention_and_gradients_match_gatconv(implementation, graphs, nodes, heads, width):
    actual, expected = (
        results(f, graphs, nodes, heads, width) for f in (implementation, attend_reference)
    )
    torch.testing.assert_close(actual[:2], expected[:2], atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(actual[2:], expected[2:], atol=2e-3, rtol=1e-3)


def test_huge_scores_do_not_overflow():
    actual, expected = (results(f, 3, 6, 2, 2, size=300) for f in (attend, attend_reference))
    torch.testing.assert_close(actual[1], expected[1], atol=1e-3, rtol=0)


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
