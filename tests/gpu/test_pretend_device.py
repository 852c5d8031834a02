"""Training on a pretend device: nothing mixes devices or waits, and few operations are needed."""

from dataclasses import replace

import numpy as np
import pretend
import pytest
import torch
import torch.nn.functional as F

from neurograph_tsc import NeuroGraphClassifier
from neurophysnet import NeuroPhysNetClassifier
from pa_tcnet import PATCNet, PATCNetClassifier
from pa_tcnet.classifier import HandsClassifier
from pa_tcnet.study.baselines.ssas import SSASClassifier
from pa_tcnet.study.baselines.ua_daan import UADAANClassifier
from pa_tcnet.study.baselines.waveforms import SSTDAClassifier
from physioprior import load_dataset
from physioprior.models import estimator
from physioprior.models.training import loop
from pinnac import PINNACClassifier
from pinnac.ecg.networks import SHIPPED_WEIGHTS
from snn_mi import SNNClassifier, SpikingNet
from snn_mi.kernels import neuron

EEG = load_dataset("simulated", subjects=[1, 2])[::5]
BEATS = load_dataset("simulated", subjects=[1], form="aami")[:48]
ADAPTING = {"warmup_epochs": 1, "confidence": 0}
MODELS = {
    "pa-tcnet": PATCNetClassifier(**ADAPTING),
    "pa-tcnet-code": PATCNetClassifier(**ADAPTING, pseudo_labels="code", repaired=True),
    "pa-tcnet-tuned": PATCNetClassifier.tuned(**ADAPTING),
    "hands": HandsClassifier(start="nothing"),
    "snn-mi": SNNClassifier(),
    "snn-mi-tuned": SNNClassifier.tuned(),
    "neurophysnet": NeuroPhysNetClassifier(),
    "neurophysnet-repaired": NeuroPhysNetClassifier.tuned(repaired=True),
    "neurograph-tsc": NeuroGraphClassifier(patience=None),
    "neurograph-tsc-repaired": NeuroGraphClassifier(patience=None, repaired=True),
    "neurograph-tsc-tuned": NeuroGraphClassifier.tuned(),
    "pinnac-mlp": PINNACClassifier(pretrain_epochs=0),
    "pinnac-cnn": PINNACClassifier(backbone="cnn"),
    "pinnac-tuned": PINNACClassifier.tuned(calibrate=False),
    "pinnac-repaired": PINNACClassifier(repaired=True),
    "pinnac-context": PINNACClassifier.tuned(context=True, calibrate=False),
    "sstda": SSTDAClassifier(architecture="sstda"),
    "ssas": SSASClassifier(),
    "ua-daan": UADAANClassifier(),
}


@pytest.fixture
def steps(monkeypatch):
    """Sends estimators to the device, and lists what each step after an epoch's first did."""
    monkeypatch.setattr(estimator, "resolve_device", lambda _name: pretend.DEVICE)
    listed, shuffled = [], loop.shuffled_batches

    class Watched(list):
        def __iter__(self):
            for number, rows in enumerate(super().__iter__()):
                with pretend.watched() as seen:
                    yield rows
                listed.extend([(set(seen.waits), seen.copied)] * bool(number))

    monkeypatch.setattr(loop, "shuffled_batches", lambda *sizes: Watched(shuffled(*sizes)))
    return listed


def fit(name):
    model = MODELS[name].set_params(epochs=2, batch_size=6)
    if isinstance(model, PINNACClassifier):
        return model.fit(BEATS, BEATS.labels), BEATS
    adapts = name.startswith(("pa-tcnet", "ss", "ua"))
    return model.fit(EEG, EEG.labels, **{"X_target": EEG[:12]} if adapts else {}), EEG[:3]


@pytest.mark.parametrize("name", MODELS)
def test_a_step_mixes_no_devices_copies_no_batch_and_never_waits(name, steps, monkeypatch):
    model, X = fit(name)
    assert steps
    assert steps == [(set(), 0)] * len(steps)
    there = model.predict_proba(X)
    monkeypatch.undo()
    np.testing.assert_allclose(there, model.set_params(device="cpu").predict_proba(X), atol=2e-3)


@pytest.mark.parametrize("name", ["pa-tcnet-code", "snn-mi", "neurophysnet", "neurograph-tsc"])
def test_data_that_the_device_has_no_room_for_come_batch_by_batch(name, steps, monkeypatch):
    monkeypatch.setattr(loop, "has_room", lambda *_: False)
    fit(name)
    assert min(copied for _, copied in steps) > 0


def test_runs_of_beats_are_drawn_on_the_cpu_and_train_on_the_device(steps, monkeypatch):
    model = PINNACClassifier.tuned(sequence=True, epochs=2, batch_size=24)
    there = model.fit(BEATS, BEATS.labels).predict_proba(BEATS)
    assert min(copied for _, copied in steps) > 0
    monkeypatch.undo()
    np.testing.assert_allclose(there, model.predict_proba(BEATS), atol=2e-3)


def test_the_shipped_classifier_reads_beats_as_it_does_on_the_cpu(steps, monkeypatch):
    model = PINNACClassifier.load(SHIPPED_WEIGHTS)
    beats = replace(BEATS, signals=np.pad(BEATS.signals, ((0, 0), (44, 44))))
    there = model.predict_proba(beats)
    monkeypatch.undo()
    np.testing.assert_allclose(there, model.predict_proba(beats), atol=2e-3)


def test_the_record_names_the_kernels_for_a_gpu(steps):
    assert fit("pa-tcnet-tuned")[0].kernels_ == {
        "stem": "triton",
        "depthwise": "reference",
        "selective_scan": "triton",
    }
    assert fit("snn-mi-tuned")[0].kernels_ == {"lif": "triton"}


def test_the_record_names_the_reference_after_a_fallback(steps, monkeypatch):
    monkeypatch.setattr(estimator, "resolve_device", lambda _name: torch.device("pretend"))
    monkeypatch.setattr(neuron.BACKENDS.triton, "_verdicts", {pretend.DEVICE: None})
    assert fit("snn-mi-tuned")[0].kernels_ == {"lif": "snntorch"}


def operations(network, shape):
    """Of a step of Adam, other than views."""
    network, x = network.to(pretend.DEVICE), torch.randn(shape).to(pretend.DEVICE)
    y = torch.arange(len(x), device=pretend.DEVICE) % 2
    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    for _ in range(2):  # the first makes the optimiser's state
        with pretend.watched() as seen:
            optimiser.zero_grad()
            F.cross_entropy(network(x), y).backward()
            optimiser.step()
    return sum(not operation.is_view for operation in seen.operations)


@pytest.mark.parametrize(
    ("kind", "sizes", "shape", "most"),
    [(SpikingNet, (22,), (2, 22, 250), 300), (PATCNet, (30, 1000), (2, 30, 1000), 650)],
)
def test_a_step_takes_few_operations(kind, sizes, shape, most):
    ours, references = (
        operations(kind(*sizes, kernels=kernels), shape) for kernels in ("auto", "reference")
    )
    print(f"{kind.__name__}: {ours} operations, and {references} with the references")
    assert ours < most < references


def test_the_device_is_strict():
    x = torch.ones(3, device=pretend.DEVICE)
    with pytest.raises(RuntimeError, match="two devices"):
        x + torch.ones(3)
    with pytest.raises(RuntimeError, match="generator"):
        x.normal_(generator=torch.Generator())
    for wait in (x.cpu, x.nonzero, x.sum().item, lambda: x[x > 0], lambda: x[torch.tensor([0])]):
        with pretend.watched() as seen:
            wait()
        assert seen.waits
