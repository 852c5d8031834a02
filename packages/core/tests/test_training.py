"""The training loop, the baselines, and model files."""

import json
import sys

import numpy as np
import pytest
import torch
from safetensors import safe_open
from torch import nn

from physioprior import InputError, load_dataset
from physioprior.models.model_file import ModelFile
from physioprior.models.training.loop import Objective, Schedule, shuffled_batches, train
from physioprior.studies.baselines.convnets import ConvNetClassifier
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier

DATA = load_dataset("simulated")
TRAIN, TEST = DATA[:256], DATA[256:]


@pytest.mark.parametrize(("count", "sizes"), [(8, [4, 4]), (9, [4, 4]), (10, [4, 4, 2]), (3, [3])])
def test_only_a_trailing_single_example_is_dropped(count, sizes):
    batches = shuffled_batches(count, 4, torch.device("cpu"))
    assert [len(batch) for batch in batches] == sizes
    assert len(torch.cat(batches).unique()) == sum(sizes)


@pytest.mark.parametrize(("cosine", "distance"), [(False, 1.0), (True, 0.55)])
def test_the_schedule_sets_the_step_sizes(cosine, distance):
    class Slope(Objective):  # on a constant gradient, each of Adam's steps is the learning rate
        def loss(self, network, inputs, targets):
            return network.weight.sum()

    network = nn.Linear(1, 1, bias=False)
    nn.init.zeros_(network.weight)
    history = train(
        network, Slope(torch.ones(4), torch.ones(4)), Schedule(5, 2, 0.1, 0, cosine), False
    )
    assert network.weight.item() == pytest.approx(-distance, abs=1e-5)
    assert [epoch["epoch"] for epoch in history] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("architecture", ["eegnet", "shallow"])
def test_convnets_learn_and_survive_a_file(architecture, tmp_path):
    model = ConvNetClassifier(architecture=architecture, epochs=12).fit(TRAIN, TRAIN.labels)
    assert model.history_[-1]["loss"] < 0.9 * model.history_[0]["loss"]
    assert model.score(TRAIN, TRAIN.labels) > 0.7
    model.save(tmp_path / "model.safetensors")
    loaded = ConvNetClassifier.load(tmp_path / "model.safetensors")
    assert np.array_equal(loaded.predict_proba(TEST), model.predict_proba(TEST))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "braindecode.models", None)
    with pytest.raises(InputError, match=r"pip install .*\[baselines\]"):
        ConvNetClassifier(epochs=1).fit(TEST, TEST.labels)


def test_tangent_space_regularises_noise_more_than_signal():
    shuffled = np.random.default_rng(0).permutation(TRAIN.labels)
    noise, signal = (
        TangentSpaceClassifier().fit(TRAIN, y, TRAIN.subjects) for y in (shuffled, TRAIN.labels)
    )
    assert noise.regression_.C < signal.regression_.C


def test_alignment_undoes_a_new_subjects_gains():
    subject = TEST[:32]
    distorted = subject.signals * np.linspace(0.3, 3, 15)[:, None]
    model = TangentSpaceClassifier(sfreq=DATA.sfreq, ch_names=DATA.ch_names)
    aligned = model.fit(TRAIN, TRAIN.labels, TRAIN.subjects, distorted).score(
        distorted, subject.labels
    )
    plain = model.fit(TRAIN, TRAIN.labels, TRAIN.subjects).score(distorted, subject.labels)
    assert aligned > plain + 0.1


@pytest.fixture
def model_path(tmp_path):
    path = tmp_path / "model.safetensors"
    ConvNetClassifier(epochs=1).fit(TEST, TEST.labels).save(path)
    return path


def test_a_model_file_describes_itself_in_json(model_path):
    with safe_open(model_path, "numpy") as file:
        metadata = {key: json.loads(text) for key, text in file.metadata().items()}
    assert (metadata["format_version"], metadata["sfreq"]) == (3, 128)
    assert metadata["classes"] == ["left_hand", "right_hand"]
    assert metadata["channels"] == list(DATA.ch_names)
    assert metadata["preprocessing"]["band"] == [8, 30]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "Upgrade the package"),
        ({"estimator": "SNNClassifier"}, "holds a SNNClassifier"),
        ({"input_shape": [3, 256]}, "damaged"),
        ({"settings": None}, "damaged"),
    ],
)
def test_a_foreign_model_file_is_refused(model_path, change, message):
    file = ModelFile.read(model_path)
    ModelFile(file.metadata | change, file.arrays).write(model_path)
    with pytest.raises(InputError, match=message):
        ConvNetClassifier.load(model_path)


@pytest.mark.parametrize("keep", [0, 100, -100])
def test_a_truncated_or_absent_model_file_is_refused(model_path, keep):
    model_path.write_bytes(model_path.read_bytes()[:keep])
    with pytest.raises(InputError, match="damaged"):
        ConvNetClassifier.load(model_path)
    with pytest.raises(InputError, match="no model file"):
        ConvNetClassifier.load(model_path.with_name("other"))
