"""The operators, and the networks that hold them, under ``torch.compile`` and ``torch.export``."""

import copy

import pytest
import torch
from kernel_pairs import OPERATORS, assert_agree, scan_inputs, with_gradients
from torch.utils._pytree import tree_leaves

from neurograph_tsc import NeuroGraph
from neurophysnet import NeuroPhysNet
from pa_tcnet import PATCNet
from pa_tcnet.kernels import selective_scan
from pa_tcnet.kernels.scan import selective_scan_reference
from physioprior._utils.errors import InputError
from pinnac import PINNAC
from snn_mi import SpikingNet
from snn_mi.kernels import lif
from snn_mi.tuned.network import BandSpikingNet


def waves(*shape):
    return lambda batch: (2 * torch.randn(batch, *shape),)


def bands_and_covariances(batch):
    x = torch.randn(batch, 2, 2, 3, 20)
    return torch.randn(batch, 2, 40, 6), x @ x.mT / 20


NEURONS = {"decay": 0.5, "threshold": 1, "alpha": 1, "beta": 1, "dropout": 0.5, "kernels": "auto"}
NETWORKS = {
    "pa-tcnet": (lambda: PATCNet(3, 128, depth=1), waves(3, 128)),
    "snn-mi": (lambda: SpikingNet(3), waves(3, 130)),
    "snn-mi-tuned": (lambda: BandSpikingNet(2, 3, 4, 2, **NEURONS), waves(6, 60)),
    "neurophysnet": (lambda: NeuroPhysNet(3, 40, n_bands=2), bands_and_covariances),
    "neurophysnet-tuned": (
        lambda: NeuroPhysNet(3, 40, n_bands=2, geometry="tangent", physics=False),
        bands_and_covariances,
    ),
    "neurograph-tsc": (lambda: NeuroGraph(torch.rand(3, 3).tril()), waves(3, 96)),
    "pinnac": (lambda: PINNAC(torch.nn.Linear(9, 5), 5, 3), waves(9)),
}


@pytest.fixture(autouse=True)
def fresh():
    torch.manual_seed(0)
    torch.compiler.reset()


def compiled(function, **options):
    """It traces both passes as the default does, and leaves out the minutes of compiling C++."""
    return torch.compile(function, fullgraph=True, backend="aot_eager", **options)


@pytest.mark.parametrize("name", OPERATORS)
def test_the_operator_passes_opcheck(name):
    assert set(torch.library.opcheck(*OPERATORS[name]()).values()) == {"SUCCESS"}


def test_every_operator_is_checked():
    ours = ("pa_tcnet::", "snn_mi::", "neurophysnet::", "neurograph_tsc::")
    names = {name for name in torch._C._dispatch_get_all_op_names() if name.startswith(ours)}
    checked = {example()[0].name() for example in OPERATORS.values()}
    assert {name.removesuffix("_backward") for name in names} == checked


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_trains_as_one_graph(name, monkeypatch):
    monkeypatch.setattr("physioprior.models.layers.Dropout.forward", lambda _, x: x)
    monkeypatch.setattr("physioprior.models.layers.Dropout.mask", lambda _, size: torch.ones(size))
    build, inputs = NETWORKS[name]
    network, x, results = build(), inputs(4), []
    for way in (lambda module: module, compiled):
        torch.manual_seed(1)
        out = tree_leaves(way(network_copy := copy.deepcopy(network))(*x))[0]
        out.square().sum().backward()
        learned = [weight.grad for weight in network_copy.parameters() if weight.grad is not None]
        results.append([out, *learned, *network_copy.buffers()])
    assert_agree(*results, 2e-3)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_is_exported_with_a_free_batch_size(name):
    build, inputs = NETWORKS[name]
    network, x, batch = build().eval(), inputs(4), torch.export.Dim("batch")
    program = torch.export.export(network, x, dynamic_shapes=[{0: batch}] * len(x)).module()
    for x in (inputs(1), inputs(70)):
        assert_agree(tree_leaves(program(*x))[:1], tree_leaves(network(*x))[:1])


def test_dropout_is_compiled():
    dropout = PATCNet(3, 128).head[2]
    assert compiled(dropout)(torch.ones(99)).unique().tolist() == [0, 2]


@pytest.mark.parametrize("dynamic", [False, True])
def test_the_public_kernels_are_one_graph(dynamic):
    inputs = scan_inputs(2, 3, 19, 4)
    scans = (
        f(**inputs, delta_softplus=True)
        for f in (compiled(selective_scan, dynamic=dynamic), selective_scan)
    )
    assert_agree(*(with_gradients(y, list(inputs.values())) for y in scans))
    leaves = [torch.randn(9, 2, 3, requires_grad=True), torch.rand(3, requires_grad=True)]
    spikes = (f(*leaves, 0.8) for f in (compiled(lif, dynamic=dynamic), lif))
    assert_agree(*(with_gradients(output, leaves) for output in spikes))
    assert torch.equal(*(f(leaves[0], 0.5, 1) for f in (compiled(lif, dynamic=dynamic), lif)))


def test_a_second_derivative_is_refused():
    current = torch.randn(5, 2, requires_grad=True)
    (first,) = torch.autograd.grad(lif(current, 0.5, 1).square().sum(), current, create_graph=True)
    with pytest.raises(RuntimeError, match="no autograd formula"):
        first.sum().backward()


@pytest.mark.parametrize("varied", ["u", "A"])
def test_a_forward_mode_derivative_is_refused_and_the_reference_has_one(varied):
    inputs = {name: tensor.detach() for name, tensor in scan_inputs(2, 3, 5, 2).items()}

    def derivative(scan):
        at = (inputs[varied],)
        return torch.func.jvp(lambda x: scan(**inputs | {varied: x}), at, at)[1]

    assert derivative(selective_scan_reference).abs().max() > 0.1
    with pytest.raises(InputError, match="no forward-mode derivative"):
        derivative(selective_scan)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_trains_under_autocast(name):
    build, inputs = NETWORKS[name]
    network = build()
    with torch.autocast("cpu"):
        out = tree_leaves(network(*inputs(4)))[0]
    out.float().square().sum().backward()
    assert all(w.grad.isfinite().all() for w in network.parameters() if w.grad is not None)
