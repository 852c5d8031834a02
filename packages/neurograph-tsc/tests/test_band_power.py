"""The fast gradient of the band powers."""

import pytest
import torch
from kernel_pairs import assert_agree, ran_fused, with_gradients

from neurograph_tsc import NeuroGraph
from neurograph_tsc.kernels.band_power import band_sums, band_sums_reference
from neurograph_tsc.paper.cleaning import preprocess
from neurograph_tsc.paper.objective import RegularisedObjective


@pytest.mark.parametrize("samples", [32, 33])
def test_the_fast_band_sums_match_their_reference(samples):
    torch.manual_seed(0)
    x, bands = torch.randn(3, 4, samples, requires_grad=True), torch.rand(17, 2)

    def with_gradient(function):
        sums = function(x, bands)
        return sums, *torch.autograd.grad(sums.log().sum(), x)

    torch.testing.assert_close(with_gradient(band_sums), with_gradient(band_sums_reference))


@pytest.mark.parametrize(
    ("samples", "patch", "hidden"), [(128, 128, 64), (150, 10, 7), (999, 32, 64)]
)
def test_the_terms_from_the_states_are_those_of_the_reconstruction(samples, patch, hidden):
    torch.manual_seed(0)
    x, weights = torch.randn(5, 3, samples), {"neural_mass": 1, "band_power": 1}
    network = NeuroGraph(torch.ones(3, 3), patch=patch, hidden=hidden)
    objective, results = RegularisedObjective(x, torch.arange(5) % 2, weights), []
    _, targets = objective.batch(torch.tensor([3, 0, 4]))
    states = (torch.randn(3, samples // patch, hidden) + 0.5).requires_grad_()
    for network.kernels in ("auto", "reference"):
        terms = objective._reconstruction_terms(network, states, targets)
        assert ran_fused(terms["neural_mass"], "_CrossTerms") == (network.kernels == "auto")
        leaves = [states, *network.decoder.parameters()]
        results.append(with_gradients(1000 * torch.stack([*terms.values()]), leaves))
    assert_agree(*results, 2e-5)


def test_cleaning_is_the_same_with_scipys_filter():
    signals = torch.randn(3, 11, 300, generator=torch.Generator().manual_seed(0)).numpy()
    fused, plain = (preprocess(signals, (1, 40), True, mode) for mode in ("auto", "reference"))
    torch.testing.assert_close(fused, plain, rtol=0, atol=1e-5)
