"""Files as format 1 wrote them. If a test here fails, add a migration; never rewrite a sample."""

from pathlib import Path

import hearts
import numpy as np
import pytest

from physioprior import Beats
from pinnac import PINNACClassifier, analyse

SAMPLES = Path(__file__).with_name("format-1")
# Three beats of a widening peak on a wave: (3, 200) in mV. The second comes early.
TIME = np.arange(-100, 100) / 360
PEAKS = np.exp(-((TIME / [[0.012], [0.02], [0.04]]) ** 2)) + 0.1 * np.sin(20 * TIME)
INPUT = Beats(PEAKS, 360, onsets=[1, 1.5, 2.5], intervals=[[0.8, 0.5], [0.5, 1], [1, 0.8]])


@pytest.mark.parametrize(
    ("name", "log_probabilities"),
    [
        ("mlp", [-0.598, -0.579, -0.542]),
        ("cnn", [-0.378, -0.383, -0.43]),
        ("tuned", [-0.244, -0.366, -0.591]),
        ("context", [-0.0, -11.515, -0.0]),
    ],
)
def test_a_model_file_predicts_as_when_it_was_written(name, log_probabilities):
    model = PINNACClassifier.load(SAMPLES / f"{name}.safetensors")
    np.testing.assert_allclose(
        np.log(model.predict_proba(INPUT)[:, 0]), log_probabilities, atol=0.02
    )


def test_a_file_of_the_recipe_without_graphs_reads_a_recording_as_when_it_was_written():
    beats = "N" * 12 + "V" + "N" * 6 + "S" + "N" * 12
    model = SAMPLES / "recipe" / "pinnac.safetensors"  # it holds more than an estimator
    analysis = analyse(hearts.spelt(beats)[0], hearts.SFREQ, model=model)
    assert ("".join(analysis.labels), analysis.rhythm) == (beats, "other")
    np.testing.assert_allclose(
        np.log(analysis.probabilities[[5, 12, 19], 1]), [0, -4.668, -3.763], atol=0.02
    )
