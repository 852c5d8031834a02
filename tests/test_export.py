"""``to_module`` and ``export``, in the four EEG packages."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from commands import run
from models import FIRST, KINDS, KNOWN, LATER, MODELS, fitted
from sklearn.exceptions import NotFittedError

from neurograph_tsc import NeuroGraphClassifier
from neurophysnet import NeuroPhysNetClassifier
from pa_tcnet import PATCNetClassifier
from physioprior import InputError, Trials
from physioprior.cli.commands import export as export_command
from physioprior.models.model_file import ModelFile

NEW = LATER[:17]
pytestmark = pytest.mark.filterwarnings("ignore:The model .* not calibrated")


def assert_same(module, signals, expected):
    assert expected.std(axis=0).max() > 1e-3 or expected.min() > 0.01
    np.testing.assert_allclose(module(torch.tensor(signals)), expected, atol=5e-4)


@pytest.mark.parametrize(("package", "form"), [(p, "tuned") for p in KINDS] + [MODELS[-2]])
def test_onnxruntime_gives_what_a_calibrated_model_gives(package, form):
    model = fitted(package, form).calibrate(FIRST, FIRST.labels)
    model.save("mine.safetensors")
    result = run("export --model mine.safetensors --out mine.onnx", package)
    assert not result.stderr
    assert f"(trials, {NEW.shape[1]}, {NEW.shape[2]}), in µV at {NEW.sfreq:g} Hz" in result.stdout

    onnx.checker.check_model(graph := onnx.load("mine.onnx"))
    assert {node.domain for node in graph.graph.node} == {""}
    assert b".py" not in b"".join(
        n.SerializeToString() for n in graph.graph.node if not n.attribute
    )
    session = onnxruntime.InferenceSession("mine.onnx")
    metadata = {k: json.loads(v) for k, v in session.get_modelmeta().custom_metadata_map.items()}
    assert (metadata["classes"], metadata["sfreq"]) == (["left_hand", "right_hand"], NEW.sfreq)
    assert metadata["channels"] == list(NEW.ch_names) != sorted(NEW.ch_names)
    for trials in (NEW, NEW[5]):
        (actual,) = session.run(["probabilities"], {"eeg": trials.signals})
        limit = 0.02 if package == "snn_mi" else 0.001
        np.testing.assert_allclose(actual, model.predict_proba(trials), atol=limit, rtol=0)
    assert model.predict_proba(NEW).std(axis=0).min() > 0.05


@pytest.mark.parametrize(("package", "form"), MODELS[:-1])
def test_a_module_gives_predict_proba_before_and_after_calibration(package, form):
    base, signals = fitted(package, form), NEW.signals[:4].copy()
    signals[1] += 2e4 * np.arange(signals.shape[1])[:, None]
    signals[2, 0], signals[3, 1, 100:140] = 0, 2000  # a flat channel, and an artefact
    trials = replace(NEW[:4], signals=signals)
    if form == "hands":
        base = PATCNetClassifier.pretrained(sfreq=NEW.sfreq, ch_names=NEW.ch_names)
    for model in (base, base.calibrate(FIRST), base.calibrate(FIRST, FIRST.labels)):
        assert_same(model.to_module(NEW.shape[2]), signals, model.predict_proba(trials))


@pytest.mark.parametrize(
    ("package", "settings"),
    [
        ("pa_tcnet", {"band": None, "power_weight": 0.5, "depth": 0}),
        ("snn_mi", {"neuron": "relu", "encoding": "analog", "band": None}),
        ("neurophysnet", {"repaired": True, "geometry": "none", "taps": 3}),
        ("neurophysnet", {"physics": False}),
        ("neurograph_tsc", {"repaired": True, "patience": None, "kernels": "reference"}),
    ],
)
def test_other_settings_and_an_array_in_volts_with_an_extra_channel(package, settings):
    names, signals = ["ECG", *KNOWN.ch_names[::-1]], KNOWN.signals[::4, ::-1, :251]
    signals = np.concatenate([50 * signals[:, :1], signals], axis=1)
    model = KINDS[package](sfreq=100, ch_names=names, unit="V", epochs=1, **settings)
    model.fit(1e-6 * signals, KNOWN.labels[::4])
    module = model.to_module()
    assert module.ch_names == names
    assert_same(module, signals[:5], model.predict_proba(1e-6 * signals[:5]))


def test_eog_channels_follow_the_eeg():
    eyes = np.random.default_rng(0).normal(0, 80, (30, 1, KNOWN.shape[2])).astype(np.float32)
    eog = Trials(eyes, KNOWN.sfreq, ["VEOG"])
    trials = replace(KNOWN[:30], signals=KNOWN.signals[:30] + eyes / 2, eog=eog)
    model = NeuroPhysNetClassifier.tuned(epochs=1).fit(trials, trials.labels)
    module = model.to_module()
    assert module.ch_names == [*trials.ch_names, "VEOG"]
    assert_same(module, np.concatenate([trials.signals, eyes], axis=1), model.predict_proba(trials))


def test_an_array_without_names_is_in_the_training_datas_order():
    """NeuroGraph-TSC sorts its channels."""
    fitted("neurograph_tsc", "tuned").save("model.safetensors")
    model, nameless = NeuroGraphClassifier.load("model.safetensors"), replace(NEW, subjects=None)
    np.testing.assert_allclose(model.predict_proba(NEW.signals), model.predict_proba(nameless))


def test_a_file_that_does_not_state_its_trials_length_takes_one():
    (model := fitted("pa_tcnet", "tuned")).save("model.safetensors")
    file = ModelFile.read("model.safetensors")
    del file.metadata["samples"], file.metadata["given_order"]
    file.write("model.safetensors")
    loaded, longer = model.load("model.safetensors"), np.pad(NEW.signals, [(0, 0), (0, 0), (0, 1)])
    assert_same(loaded.to_module(), NEW.signals, model.predict_proba(NEW))
    assert_same(loaded.to_module(longer.shape[2]), longer, model.predict_proba(longer))
    with pytest.raises(InputError, match=r"to_module\(samples="):
        loaded.to_module()(torch.tensor(longer))
    with pytest.raises(InputError, match="too short"):
        loaded.to_module(100)


@pytest.mark.parametrize("package", KINDS)
def test_a_module_shares_nothing_with_its_model(package):
    before = (model := fitted(package, "tuned")).predict_proba(NEW[:2])
    for tensor in model.to_module().state_dict().values():
        tensor.zero_()
    np.testing.assert_array_equal(model.predict_proba(NEW[:2]), before)
    assert all(weight.requires_grad for weight in model.network_.parameters())
    with pytest.raises(NotFittedError):
        KINDS[package]().to_module()


def test_a_graph_that_disagrees_is_not_written(monkeypatch):
    def constant_graph(module, _metadata):
        return onnx.parser.parse_model(
            f"""<ir_version: 9, opset_import: ["" : 18]>
            g (float[n, {module.n_chans}, {module.samples}] eeg) => (float[n, 1] p) {{
                axes = Constant <value_ints = [1]> ()
                sums = ReduceSum <keepdims = 0> (eeg, axes)
                sum = ReduceSum (sums, axes)
                p = Softmax (sum)
            }}"""
        ).SerializeToString()

    monkeypatch.setattr(export_command, "as_onnx", constant_graph)
    Path("model.onnx").write_text("the last one")
    result = run("export --model hands --overwrite", "pa_tcnet", status=2)
    assert "not calibrated" in result.stderr
    assert "where 0.001 is allowed, so nothing was written" in result.stderr
    assert Path("model.onnx").read_text() == "the last one"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--model absent.safetensors", "no model file"),
        ("--out model.safetensors", "does not end in .onnx"),
        ("--samples 0", "samples is 0"),
        ("", "Calibrate it first"),
    ],
)
def test_a_mistake_is_named(options, words):
    fitted("neurograph_tsc", "by-call").save("model.safetensors")
    assert words in run(f"export {options}", status=2).stderr
    assert not list(Path().glob("*.onnx"))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert "pip install 'pa-tcnet[export]'" in run("export --model hands", "pa_tcnet", 2).stderr
