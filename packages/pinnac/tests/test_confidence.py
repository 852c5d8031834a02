"""The error after declining beats, and the calibration error."""

import numpy as np
import pytest

from pinnac.study.confidence import calibration_error, error_after_declining


def test_declining_drops_the_least_confident_and_calibration_is_the_gap_to_accuracy():
    wrong, confidence = np.array([False, True, False, True]), np.array([0.9, 0.5, 0.9, 0.9])
    errors = error_after_declining(wrong, confidence, np.array([0, 0.25]))
    assert errors == pytest.approx([1 / 2, 1 / 3])
    assert calibration_error(wrong, confidence) == pytest.approx((0.5 + 3 * (0.9 - 2 / 3)) / 4)
