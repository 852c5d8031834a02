"""The fused LIF neuron against snnTorch."""

import pytest
import snntorch
import torch
from hypothesis import given
from hypothesis import strategies as st

from physioprior import InputError
from snn_mi.kernels import lif, lif_reference

both_implementations = pytest.mark.parametrize("neuron", [lif, lif_reference])


def spikes_and_gradients(neuron, *inputs, **surrogate):
    inputs = [x.detach().requires_grad_() for x in inputs]
    spikes = neuron(*inputs, **surrogate)
    weights = torch.randn(spikes.shape, generator=torch.Generator().manual_seed(1))
    return spikes, *torch.autograd.grad(spikes, inputs, weights.to(spikes.device))


@given(
    shape=st.lists(st.integers(1, 37), min_size=2, max_size=3),
    per_neuron=st.booleans(),
    on_a_grid=st.booleans(),
    alpha=st.sampled_from([0.3, 1.0]),
    beta=st.sampled_from([0.5, 2.0]),
)
def test_the_fused_neuron_matches_snntorch(shape, per_neuron, on_a_grid, alpha, beta):
    torch.manual_seed(0)
    parameter_shape = shape[-1:] if per_neuron else ()
    inputs = [torch.randn(shape[::-1]).permute(*range(len(shape))[::-1])]  # not contiguous
    inputs += [0.2 + 0.6 * torch.rand(parameter_shape), 0.5 + torch.rand(parameter_shape)]
    if on_a_grid:  # many potentials land exactly on the threshold
        inputs = [(4 * x).round() / 4 for x in inputs]
    fused, plain = (
        spikes_and_gradients(neuron, *inputs, alpha=alpha, beta=beta)
        for neuron in (lif, lif_reference)
    )
    assert torch.equal(fused[0], plain[0])
    torch.testing.assert_close(fused[1:], plain[1:], rtol=1e-4, atol=1e-3)


@both_implementations
def test_reaching_the_threshold_fires_and_resets_at_once(neuron):
    current = torch.tensor([1.0, 0.5, 0.75, 3.0, 0.75, 0.5])[:, None].requires_grad_()
    spikes = neuron(current, 0.5, 1.0, alpha=2.0, beta=0.5)  # u = 1, 0.5, 1, 3, 0.75, 0.875
    assert spikes.flatten().tolist() == [1, 0, 1, 1, 0, 0]
    spikes.sum().backward()  # the surrogate is 2, 0, 2, 0, 1, 1.5, and leaks back until a spike
    assert current.grad.flatten().tolist() == [2, 1, 2, 0, 1.75, 1.5]


@both_implementations
def test_no_state_outlives_a_call(neuron):
    kept = len(snntorch.SpikingNeuron.instances)
    below = torch.full((1, 2, 3), 0.9)
    assert [neuron(below, 1.0, 1.0).sum() for _ in range(3)] == [0, 0, 0]
    assert neuron(torch.cat([below, below]), 1.0, 1.0).sum() == 6
    assert len(snntorch.SpikingNeuron.instances) == kept


@pytest.mark.parametrize("shape", [(0, 2), (3, 0), (4,)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_odd_shapes_and_other_types_work(shape, dtype):
    ones = torch.ones(shape, dtype=dtype)
    torch.testing.assert_close(lif(ones, 0.5, 1), ones)


@both_implementations
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.ones(3, 2, dtype=torch.int64), 0.5, 1), "floating-point"),
        ((torch.ones(3, 2), 1.5, 1), "decay is 1.5"),
        ((torch.ones(3, 2), 0.5, torch.ones(3)), r"threshold has shape \(3,\)"),
    ],
)
def test_a_mistake_is_named(neuron, arguments, message):
    with pytest.raises(InputError, match=message):
        neuron(*arguments)
