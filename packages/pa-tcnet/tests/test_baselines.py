"""The baselines: parameter counts, fast layers and learning."""

from functools import cache

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from kernel_pairs import assert_agree, assert_trains_alike, ran_fused, with_gradients

from pa_tcnet import PATCNet
from pa_tcnet.study.baselines import library, networks
from pa_tcnet.study.baselines.layers import FilteredSources
from pa_tcnet.study.baselines.rows import BASELINES
from physioprior import load_dataset
from physioprior.studies.baselines.convnets import eegnet, from_braindecode, shallow_convnet
from physioprior.studies.baselines.fast_layers import JoinedConvolutions


@pytest.mark.parametrize(
    ("build", "count"),
    [
        (networks.MSCFormer, 242_210),
        (networks.DBConformer, 212_707),
        (networks.SlimSeiz, 30_338),
        (lambda *shape: PATCNet(*shape, rhythmic_context=False), 38_312),
    ],
)
def test_parameter_counts_are_the_authors(build, count):
    assert sum(weight.numel() for weight in build(30, 1000, 2).parameters()) == count


@pytest.mark.filterwarnings("ignore:Time dimension")
@pytest.mark.parametrize(
    ("fast", "original"),
    [
        (eegnet, from_braindecode("EEGNet", batch_norm_momentum=0.1)),
        (shallow_convnet, from_braindecode("ShallowFBCSPNet")),
        (library.eeg_conformer, from_braindecode("EEGConformer")),
        (library.ifnet, from_braindecode("IFNet", sfreq=250.0)),
    ],
)
def test_the_fast_layers_compute_braindecodes_network(fast, original):
    def outputs(build):
        torch.manual_seed(0)
        x = torch.randn(4, 5, 500, requires_grad=True)
        logits = build(5, 500, 3).eval()(x)
        logits.square().sum().backward()
        return logits, x.grad

    torch.testing.assert_close(outputs(fast), outputs(original), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("n_times", [64, 301])
def test_our_eegnet_trains_as_braindecodes_does(n_times):
    def build(kernels):
        original = from_braindecode("EEGNet", batch_norm_momentum=0.1)
        return (eegnet if kernels == "auto" else original)(3, n_times, 2)

    torch.manual_seed(1)
    assert_trains_alike(build, [torch.randn(5, 3, n_times) + 0.3], "Fft", tolerance=2e-5)


def test_a_large_batch_is_convolved_by_fft_to_the_same_result():
    torch.manual_seed(0)
    temporal, spatial = torch.nn.Conv2d(1, 4, (1, 25)), torch.nn.Conv2d(4, 6, (20, 1))
    x, joined = torch.randn(20, 1, 20, 101), JoinedConvolutions(temporal, spatial, time_axis=3)
    outputs = joined(x), spatial(temporal(x))
    assert ran_fused(outputs[0], "Fft")
    assert_agree(*(with_gradients(out, list(joined.parameters())) for out in outputs), 1e-5)


def test_filtering_the_sources_equals_filtering_every_channel():
    layer, x = FilteredSources(5, 4, 9), torch.randn(3, 5, 40)
    filtered = F.conv2d(x[:, None], layer.temporal.weight[:, None], layer.temporal_bias, 1, (0, 4))
    spatial = layer.spatial.weight[:, None, :, None]
    expected = F.conv2d(filtered, spatial, layer.spatial.bias, groups=4)[:, :, 0]
    torch.testing.assert_close(layer(x), expected)


@cache
def source_and_target():
    data = load_dataset("simulated").pick(["FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4"])
    is_target = np.isin(data.subjects, ["1", "2", "3", "4"])
    return data[~is_target], data[is_target]


@pytest.mark.parametrize("model", BASELINES, ids=lambda model: model.name)
def test_each_baseline_learns_the_simulated_data(model):
    source, target = source_and_target()
    estimator = model.make_estimator("quick", 0, "cpu").set_params(epochs=15)
    extras = {"X_target": target.unlabelled()} if model.sees_target else {}
    extras |= {"groups": source.subjects} if model.name == "ssas" else {}
    estimator.fit(source.unlabelled(), source.labels, **extras)
    accuracy = estimator.score(target.unlabelled(), target.labels)
    assert accuracy > 0.6  # guessing reaches that once in a hundred times
