"""Files as format 1 wrote them. If a test here fails, add a migration; never rewrite a sample."""

from pathlib import Path

import numpy as np
import pytest

from neurograph_tsc import NeuroGraphClassifier
from physioprior import Trials

SAMPLES = Path(__file__).with_name("format-1")
# Two trials of tones from 9 to 19 Hz: (2, 3 channels, 256 samples) in µV.
TONES = 10 * np.sin(2 * np.pi * np.arange(9, 21, 2).reshape(2, 3, 1) * np.arange(256) / 128 + 1)
INPUT = Trials(TONES, 128, ["C3", "C4", "EOG"])


@pytest.mark.parametrize(
    ("name", "log_probabilities"), [("paper", [-1.353, -1.327]), ("tuned", [-6.317, -7.141])]
)
def test_a_model_file_predicts_as_when_it_was_written(name, log_probabilities):
    model = NeuroGraphClassifier.load(SAMPLES / f"{name}.safetensors")
    np.testing.assert_allclose(
        np.log(model.predict_proba(INPUT)[:, 0]), log_probabilities, atol=0.02
    )
