"""The eigendecomposition and the SPD layers against LAPACK and spd_learn."""

from functools import partial

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from kernel_pairs import assert_agree, assert_trains_alike, ran_fused, with_gradients
from spd_learn.models import TensorCSPNet as LibraryNet
from spd_learn.modules import ReEig

from neurophysnet.kernels.bimaps import (
    _clears_floor,
    bimaps,
    bimaps_reference,
    congruence,
    fused_congruence,
)
from neurophysnet.kernels.decomposition import eigh, eigh_reference, from_eigen
from neurophysnet.kernels.residual import mean_residual, mean_residual_reference
from neurophysnet.kernels.spectral import _exponential_by_eigh, logarithm, rectify_eigenvalues
from neurophysnet.paper.filter_bank import BANDS, filter_into_bands
from neurophysnet.paper.physics_branch import ConvBlock
from neurophysnet.paper.tensor_cspnet import EIGENVALUE_FLOOR, TensorCSPNet
from physioprior.physics.neuronal import FitzHughNagumo


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def covariances(*shape, samples=200):
    """Of channels that mix sources of very different sizes, shrunk as the filter bank does."""
    *_, n = shape
    x = torch.randn(n, n) @ (torch.logspace(-1, 0.5, n)[:, None] * torch.randn(*shape, samples))
    plain = x @ x.mT / samples
    return 0.99 * plain + 0.01 * plain.diagonal(0, -2, -1).mean(-1)[..., None, None] * torch.eye(n)


def assert_near(actual, expected, tolerance):
    assert (actual - expected).norm() <= tolerance * expected.norm()


@given(
    n=st.integers(1, 24),
    rank=st.integers(0, 30),
    count=st.integers(1, 70),
    size=st.sampled_from([1e-12, 1.0, 1e12]),
)
def test_the_fused_decomposition_matches_lapack(n, rank, count, size):
    x = torch.randn(count, n, rank)
    matrices = size * x @ x.mT
    matrices[0] = size * torch.eye(n)
    values, vectors = eigh(matrices)
    close = {"atol": 2e-5 * size * max(n + rank, 1), "rtol": 0}
    torch.testing.assert_close(values.sort().values, eigh_reference(matrices)[0], **close)
    torch.testing.assert_close(from_eigen(values, vectors), matrices, **close)
    assert (vectors.mT @ vectors - torch.eye(n)).abs().max() < 1e-4


def test_a_nan_stays_visible():
    assert eigh(torch.full((1, 4, 4), torch.nan))[0].isnan().all()


@pytest.mark.parametrize("function", [logarithm, rectify_eigenvalues])
@pytest.mark.parametrize(
    "values", [[1, 2, 3, 4], [2, 2, 2, 2], [0, 0, 3, 3], [0.1, 1, 1 + 1e-9, 5]]
)
def test_gradients_are_right_where_eigenvalues_tie_or_are_floored(function, values):
    basis = torch.linalg.qr(torch.randn(4, 4, dtype=torch.float64)).Q
    matrix = from_eigen(torch.tensor(values, dtype=torch.float64), basis).requires_grad_()
    assert torch.autograd.gradcheck(lambda m: function((m + m.T) / 2, 0.5), matrix, atol=1e-6)


@pytest.mark.parametrize("size", [0, 1e-3, 1])
def test_the_exponential_for_a_gpu_matches_torchs(size):
    free, weights = (size * torch.randn(3, 6, 6)).requires_grad_(), torch.randn(3, 6, 6)
    actual, expected = _exponential_by_eigh(free + free.mT, eigh), torch.matrix_exp(free + free.mT)
    assert_near(actual, expected, 1e-4)
    assert_near(*(torch.autograd.grad(out, free, weights)[0] for out in (actual, expected)), 1e-3)


def test_merging_the_bimaps_changes_nothing_and_is_skipped_where_reeig_acts():
    branch, x = TensorCSPNet(5, 1, 3), covariances(3, 4, 5)
    x[1, 2] *= 1e-3
    assert _clears_floor(x, branch.widen, 0.01).tolist() == [True, False, True]
    results, weights = [], torch.randn(x.shape)
    for layers in (bimaps, bimaps_reference):
        out = layers(x, branch.widen, branch.narrow, 0.01)
        gradients = torch.autograd.grad(out, (branch.widen, branch.narrow), weights)
        results.append((out, out[1, 2], *gradients))
    for actual, expected in zip(*results, strict=True):
        assert_near(actual, expected, 1e-4)


def test_the_branch_has_the_published_number_of_parameters():
    assert sum(w.numel() for w in TensorCSPNet(22, 2, 9).parameters()) + 16 * 4 + 4 == 177_544


@pytest.mark.parametrize(
    ("kernels", "dtype", "tolerance"),
    [
        ("reference", torch.float64, 1e-6),
        ("auto", torch.float64, 1e-6),
        ("auto", torch.float32, 2e-3),
    ],
)
def test_the_branch_matches_spd_learns_layers_in_float64(kernels, dtype, tolerance):
    branch, x = TensorCSPNet(22, 2, 3, kernels), covariances(4, 2, 3, 22)
    torch.nn.init.normal_(branch.norm.log_bias, std=0.1)
    library = LibraryNet(n_patches=2, n_freqs=3).double()
    layers = library.bimap_block
    layers[1], layers[5] = (ReEig(EIGENVALUE_FLOOR, dtype=torch.float64) for _ in range(2))
    bias = layers[4].parametrizations.bias.original
    library_weights = [
        layers[0].weight,
        layers[2].weight,
        bias,
        *library.temporal_block.parameters(),
    ]
    for tensor, other in zip(branch.parameters(), library_weights, strict=True):
        other.data = tensor.data.double().reshape(other.shape)
    branch.to(dtype)

    for training in (True, True, False):  # the last uses the running means
        features = branch.train(training)(x.to(dtype))
        logs = library.log_eig(layers.train(training)(x.double().flatten(1, 2)))
        expected = library.temporal_block(logs.reshape(4, 1, 2, -1)).flatten(1)
        assert_near(features, expected, tolerance)
        gradients = torch.autograd.grad(features.square().sum(), list(branch.parameters()))
        expected_gradients = torch.autograd.grad(expected.square().sum(), library_weights)
        for tensor, other in zip(gradients, expected_gradients, strict=True):
            assert_near(tensor.flatten(), other.flatten(), tolerance)


@pytest.mark.parametrize(
    ("shape", "taps", "pool"),
    [((70, 131, 1), 5, 4), ((3, 9, 70), 1, 8), ((130, 2, 3), 7, 4), ((20, 50, 33), 3, 4)],
)
def test_the_fused_conv_block_trains_as_its_layers_do(shape, taps, pool):
    torch.manual_seed(1)
    x = torch.randn(shape, requires_grad=True)
    assert_trains_alike(partial(ConvBlock, shape[2], 7, taps, pool), [x], "_ConvolveAndPool")


@pytest.mark.parametrize(("batch", "n", "weights"), [(1, 1, 2), (70, 5, 1), (9, 21, 2)])
def test_the_fused_congruence_has_the_gradients_of_two_products(batch, n, weights):
    torch.manual_seed(0)
    leaves = [torch.randn(s, requires_grad=True) for s in ((2, batch, n, n), (weights, n, n))]
    outputs = [f(leaves[0] + leaves[0].mT, leaves[1]) for f in (fused_congruence, congruence)]
    assert ran_fused(outputs[0], "_Congruence")
    assert_agree(*(with_gradients(out, leaves) for out in outputs))


@pytest.mark.parametrize("shape", [(1, 1, 2, 1, 2), (3, 2, 2, 5, 64)])
def test_the_fused_residual_has_the_references_gradient(shape):
    torch.manual_seed(0)
    states, field = torch.randn(shape, requires_grad=True), FitzHughNagumo(coupling=0.3)
    outputs = [100 * f(field, states, 0.6) for f in (mean_residual, mean_residual_reference)]
    assert ran_fused(outputs[0], "_MeanResidual")
    assert_agree(*(with_gradients(out, [states]) for out in outputs), 1e-5)


def test_the_fused_filter_bank_is_scipys():
    signals = torch.randn(7, 5, 130, generator=torch.Generator().manual_seed(0)).numpy()
    fused, plain = (filter_into_bands(signals, BANDS, kernels) for kernels in ("auto", "reference"))
    torch.testing.assert_close(fused, plain, rtol=0, atol=1e-6)
