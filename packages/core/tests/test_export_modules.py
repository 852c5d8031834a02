"""The modules for ONNX export, compared with SciPy and LAPACK."""

import numpy as np
import pytest
import torch

from physioprior.models.export.filters import Preprocessor, pad_odd
from physioprior.models.export.matrices import clamp_eigenvalues, logm
from physioprior.models.export.spectra import WhitenedCovariances
from physioprior.signals.processing.alignment import band_covariances
from physioprior.signals.processing.filters import Preprocessing

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("band", [None, (8, 30), (0.5, 40)])
@pytest.mark.parametrize(
    ("sfreq", "new", "samples"),
    [
        (250, 250, 301),
        (250, 125, 1001),
        (160, 125, 641),
        (128, 250, 90),
        (1000, 128, 3000),
        (499.7, 125, 600),
    ],
)
def test_preprocessing_matches_at_any_rate_and_with_a_large_offset(sfreq, new, samples, band):
    preprocessing = Preprocessing(band, new, average_reference=band == (8, 30))
    x = (10 * RNG.normal(size=(2, 3, samples)) + [[1e5], [0], [-300]]).astype(np.float32)
    expected = preprocessing.apply(x.astype(float), sfreq)
    actual = Preprocessor(preprocessing, np.eye(3), sfreq, samples, expected.shape[2])(
        torch.from_numpy(x)
    )
    np.testing.assert_allclose(actual, expected, atol=2e-4)


@pytest.mark.parametrize("count", [0, 3, 4, 5, 11])
def test_odd_padding_is_numpys(count):
    x = RNG.normal(size=5)
    expected = np.pad(x, count, "reflect", reflect_type="odd")
    np.testing.assert_allclose(pad_odd(torch.from_numpy(x), count), expected)


def test_band_covariances_match_even_where_a_band_holds_no_bin():
    x, whiteners = RNG.normal(size=(2, 3, 101)).astype(np.float32), RNG.normal(size=(3, 3, 3))
    spec = 125.0, [(0.1, 0.4), (0, 1)], [(9, 10), (10, 20), (20, 70)]
    expected = whiteners @ band_covariances(x, *spec) @ whiteners
    assert not expected[:, 0, 0].any()
    np.testing.assert_allclose(
        WhitenedCovariances(101, *spec, whiteners)(torch.tensor(x)), expected, atol=1e-5
    )


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
@pytest.mark.parametrize("spread", [1, 1e3, 1e9])
def test_the_logarithm_and_the_floor_hold_over_many_orders_of_size(spread, size):
    basis, values = np.linalg.qr(RNG.normal(size=(30, 30))).Q, np.geomspace(size / spread, size, 30)

    def with_values(eigenvalues):
        return torch.from_numpy(basis * eigenvalues @ basis.T)

    np.testing.assert_allclose(logm(with_values(values)), with_values(np.log(values)), atol=1e-5)
    floor = values[3]
    actual = logm(clamp_eigenvalues(with_values(values * (values > floor)), floor))
    np.testing.assert_allclose(actual, with_values(np.log(values.clip(floor))), atol=1e-4)
