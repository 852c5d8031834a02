"""The encoding, the spiking network, its augmentation, and the count of operations."""

import pytest
import torch
import torch.nn.functional as F
from kernel_pairs import assert_trains_alike

from physioprior.studies.baselines.convnets import eegnet
from snn_mi import SpikingNet
from snn_mi.paper.augmentation import WindowObjective
from snn_mi.paper.encoding import encode, spike_times, spike_train
from snn_mi.paper.layers import TimeConvolution
from snn_mi.study.baselines import LSTM, Transformer, cnn
from snn_mi.study.inspection import dense_macs

Z = 1.5 * torch.randn(6, 3, 250, generator=torch.Generator().manual_seed(0))


def network(**settings):
    torch.manual_seed(0)
    return SpikingNet(3, dropout=0, **settings)


def test_a_larger_value_spikes_earlier_and_only_once():
    assert spike_times(torch.tensor([9, 3, 1, -1, -3, -9.0])).tolist() == [0, 0, 5, 10, 15, 15]
    assert torch.equal(spike_train(Z).sum(dim=-1), torch.ones_like(Z))
    assert (encode(Z, "ttfs") - encode(Z.clamp(-3, 3), "analog")).abs().max() <= 1 / 30 + 1e-6


def test_the_explicit_spike_train_gives_the_implicit_result():
    assert torch.equal(network(encoding="ttfs-explicit")(Z), network()(Z))
    assert not torch.equal(network(encoding="analog")(Z), network()(Z))

    # Step by step: a spike switches its weights on, and they charge the neuron until the end.
    weights, switched_on, charge = torch.randn(4, 3, 25), 0, 0
    for spikes in spike_train(Z).unbind(dim=-1):
        charge = charge + switched_on / 15
        switched_on = switched_on + F.conv1d(spikes, weights)
    torch.testing.assert_close(charge, F.conv1d(encode(Z, "ttfs"), weights), atol=1e-4, rtol=0)


def test_the_time_major_convolution_is_an_ordinary_one():
    layer = TimeConvolution(3, 5, 7)
    plain = F.batch_norm(F.conv1d(Z, layer.convolution.weight[..., 0]), None, None, training=True)
    torch.testing.assert_close(layer(Z.permute(2, 0, 1)), plain.permute(2, 0, 1), atol=1e-4, rtol=0)


def test_the_logits_are_spike_counts_and_both_kernels_agree():
    fused, plain = network(), network(kernels="reference")
    counts = fused(Z)
    assert torch.equal(counts, plain(Z))
    assert torch.equal(counts, fused(Z))  # nothing was left from the first call
    assert {1, 2} <= set(counts.flatten().tolist()) <= set(range(8))
    for model in (fused, plain):
        F.cross_entropy(model(Z), torch.arange(6) % 4).backward()
    for fused_weight, plain_weight in zip(fused.parameters(), plain.parameters(), strict=True):
        assert fused_weight.grad.abs().max() > 0
        torch.testing.assert_close(fused_weight.grad, plain_weight.grad, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("neuron", ["lif", "relu"])
@pytest.mark.parametrize("shape", [(3, 1, 99), (70, 5, 131), (3, 40, 124)])
def test_the_fused_first_layer_trains_as_its_layers_do(shape, neuron):
    def build(kernels):
        settings = {"decay": 0.7, "threshold": 0.8, "alpha": 0.6, "beta": 1.5}
        return SpikingNet(shape[1], filters=(7, 9), neuron=neuron, kernels=kernels, **settings)

    torch.manual_seed(1)
    assert_trains_alike(build, [torch.randn(shape)], "_FirstLayer")


def test_a_hook_sees_the_first_layers_spikes_in_training():
    model, seen = SpikingNet(3), []
    model.synapses()[0][0].register_forward_hook(lambda *call: seen.append(call[-1].unique()))
    model(Z)
    assert [values.tolist() for values in seen] == [[0, 1]]


def test_without_the_surrogate_only_the_readout_learns():
    model = network(surrogate=False)
    model(Z).sum().backward()
    learning = {name for name, weight in model.named_parameters() if weight.grad is not None}
    assert learning == {"readout.weight", "readout.bias"}


def test_windows_move_within_the_jitter_and_channels_drop_in_all_bands():
    torch.manual_seed(0)
    ramps = (1000.0 * torch.arange(1, 3)[:, None] + torch.arange(100))[:, None, None]
    trials, labels = ramps.expand(2, 2, 3, 100), torch.tensor([7, 9])
    objective = WindowObjective(trials, labels, ([10, 40], 50), dropout=0.25, jitter=3)
    windows, targets = objective.batch(torch.full((500,), 2))  # the second trial's first window
    assert (windows.shape, set(targets.tolist())) == ((500, 6, 50), {9})
    assert set(windows[..., 0].flatten().tolist()) == {0, *range(2007, 2014)}
    assert torch.equal(windows[:, :3], windows[:, 3:])
    assert (windows == 0).float().mean() == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("build", "macs"),
    [
        (cnn, 250 * 32 * 9 + 62 * 64 * 96 + 384 * 64 + 64 * 4),
        (eegnet, 251 * 3 * (8 * 64 + 16) + 63 * 16 * (16 + 16) + 7 * 16 * 4),
        (LSTM, 50 * 4 * 64 * (15 + 64 + 64 + 64) + 64 * 4),
        (Transformer, 25 * 128 * (30 + 2 * (6 * 128 + 2 * 25)) + 128 * 4),
    ],
)
def test_multiply_accumulates_match_a_count_from_the_shapes(build, macs):
    assert dense_macs(build(3, 250, 4).eval(), Z[:1], []) == macs
    assert torch.backends.mkldnn.enabled
