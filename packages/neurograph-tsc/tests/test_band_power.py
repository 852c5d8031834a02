"""The fast gradient of the band powers."""

import pytest
import torch

from neurograph_tsc.kernels.band_power import band_sums, band_sums_reference


@pytest.mark.parametrize("samples", [32, 33])
def test_the_fast_band_sums_match_their_reference(samples):
    torch.manual_seed(0)
    x, bands = torch.randn(3, 4, samples, requires_grad=True), torch.rand(17, 2)

    def with_gradient(function):
        sums = function(x, bands)
        return sums, *torch.autograd.grad(sums.log().sum(), x)

    torch.testing.assert_close(with_gradient(band_sums), with_gradient(band_sums_reference))
