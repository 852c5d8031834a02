"""The PATCNet module."""

import pytest
import torch
import torch.nn.functional as F

from pa_tcnet import PATCNet
from pa_tcnet.paper.network import DepthwiseConv
from physioprior import InputError


def count_parameters(module):
    return sum(parameter.numel() for parameter in module.parameters())


@pytest.mark.parametrize(("shape", "total"), [((30, 1000), 71_132), ((63, 1708), 74_762)])
def test_parameter_counts_are_those_of_the_authors_model(shape, total):
    network = PATCNet(*shape)
    assert count_parameters(network) == total
    assert [count_parameters(block) for block in network.blocks] == [25_500, 25_500]


@pytest.mark.parametrize("training", [True, False])
def test_both_kernel_modes_are_one_network(training):
    x = 10 * torch.randn(5, 3, 333, generator=torch.Generator().manual_seed(0))
    y = torch.arange(5) % 2
    results = []
    for kernels in ("auto", "reference"):
        torch.manual_seed(0)
        network = PATCNet(3, 333, kernels=kernels).train(training)
        logits = network(x)
        F.cross_entropy(logits, y).backward()
        gradients = {name: p.grad for name, p in network.named_parameters()}
        results.append((logits, gradients, network.state_dict()))
    torch.testing.assert_close(*results, rtol=2e-3, atol=2e-4)


def test_the_result_does_not_depend_on_the_number_of_threads_in_the_stem():
    torch.manual_seed(0)
    encoder, x = PATCNet(2, 128).encoder.eval(), torch.randn(5, 2, 128)
    arguments = (
        list(encoder.temporal.parameters()),
        encoder.temporal_norm,
        encoder.spatial.weight,
        encoder.spatial_norm,
    )
    before, gradients = torch.get_num_threads(), []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        gradients.append(torch.autograd.grad(encoder.stem(x, *arguments).sum(), arguments[0]))
    torch.set_num_threads(before)
    torch.testing.assert_close(*gradients, rtol=1e-6, atol=0)


@pytest.mark.filterwarnings("ignore:Using padding='same'")
def test_padding_is_same_or_causal():
    x = torch.randn(1, 2, 20)
    even = DepthwiseConv(2, 16, fused=True)
    torch.testing.assert_close(even(x), F.conv1d(x, even.weight, padding="same", groups=2))
    causal = DepthwiseConv(2, 3, fused=True, causal=True)
    expected = F.conv1d(x, causal.weight, causal.bias, padding=2, groups=2)[..., :20]
    torch.testing.assert_close(causal(x), expected)


@pytest.mark.parametrize("n_times", [63, 6464])
def test_a_length_without_positions_is_refused(n_times):
    with pytest.raises(InputError, match="64 to 6463 samples"):
        PATCNet(3, n_times)
