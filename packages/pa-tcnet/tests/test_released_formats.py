"""Files as format 1 wrote them. If a test here fails, add a migration; never rewrite a sample."""

from pathlib import Path

import numpy as np
import pytest

from pa_tcnet import PATCNetClassifier
from physioprior.studies.runs.cell_files import read_predictions
from physioprior.studies.runs.results import result_rows

SAMPLES = Path(__file__).with_name("format-1")
# Two trials of tones from 9 to 19 Hz: (2, 3 channels, 128 samples) in µV.
TONES = 10 * np.sin(2 * np.pi * np.arange(9, 21, 2).reshape(2, 3, 1) * np.arange(128) / 128)


@pytest.mark.parametrize(
    ("name", "right_hand"), [("paper", [0.4669, 0.4377]), ("tuned", [0.6135, 0.4625])]
)
def test_a_model_file_predicts_as_when_it_was_written(name, right_hand):
    model = PATCNetClassifier.load(SAMPLES / f"{name}.safetensors")
    assert model.classes_.tolist() == ["left_hand", "right_hand"]
    np.testing.assert_allclose(model.predict_proba(TONES)[:, 1], right_hand, atol=1e-3)


def test_a_cell_scores_as_when_it_was_written():
    (row,) = result_rows([read_predictions(SAMPLES / "cell.json")])
    assert (row["model"], row["n_test"], row["accuracy"]) == ("pa-tcnet-tuned", 32, 23 / 32)
