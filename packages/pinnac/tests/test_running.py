"""``running_percentile``, on short series and on long ones."""

import numpy as np
import pytest
from scipy import ndimage

from pinnac.features.percentiles import running_percentile


@pytest.mark.parametrize("ends", ["reflect", "symmetric"])
@pytest.mark.parametrize(("percentile", "size"), [(50, 15), (50, 31), (85, 33), (25, 33)])
def test_a_few_beats_get_the_rank_of_their_own_window(ends, percentile, size):
    random = np.random.default_rng(0)
    for count in range(1, size + 2):
        values = random.random(count)
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, size // 2, ends), size)
        expected = np.sort(windows)[:, size * percentile // 100]
        np.testing.assert_array_equal(running_percentile(values, percentile, size, ends), expected)


def test_many_beats_get_scipys_result():
    values = np.random.default_rng(0).random(200)
    np.testing.assert_array_equal(
        running_percentile(values, 50, 17), ndimage.median_filter(values, 17)
    )


def test_no_beats_give_nothing():
    assert running_percentile(np.zeros(0), 50, 31).shape == (0,)
