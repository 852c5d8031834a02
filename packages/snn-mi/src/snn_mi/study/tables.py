"""The paper's tables, and ours on its protocol and its cost."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from physioprior.models.training.search import SearchRange, SearchSpace
from physioprior.studies.baselines.controls import controls_table
from physioprior.studies.baselines.convnets import ConvNetClassifier
from physioprior.studies.baselines.few_labels import few_labels_table
from physioprior.studies.baselines.rows import EEGNET
from physioprior.studies.declarations import BenchmarkEntry, Model, Study, Table
from snn_mi.classifier import SNNClassifier
from snn_mi.study.baselines import BaselineClassifier
from snn_mi.study.inspection import inspect_cost
from snn_mi.study.readout import ReadoutClassifier
from snn_mi.study.sections import sections

_SMOKE = {"smoke": {"epochs": 1}}
_QUICK_EPOCHS = 30
_SEARCH: SearchSpace = {
    "learning_rate": SearchRange(3e-4, 3e-2, log=True),
    "weight_decay": SearchRange(1e-5, 1e-1, log=True),
}


def _model(name: str, description: str, estimator: Any, *, shortened: bool = True) -> Model:
    budgets = _SMOKE | ({"quick": {"epochs": _QUICK_EPOCHS}} if shortened else {})
    return Model(name, estimator, description, budgets, search=_SEARCH, inspect=inspect_cost)


PAPER = _model("snn-mi", "The paper's spiking network.", SNNClassifier())
TUNED = _model(
    "snn-mi-tuned",
    "Ours: whole trials, a filter bank, and neurons that learn their decay and threshold.",
    SNNClassifier.tuned(),
    shortened=False,
)
_BASELINES = [
    _model(
        "cnn",
        "Two convolutions of kernel 3, and two dense layers.",
        BaselineClassifier(architecture="cnn"),
    ),
    _model("lstm", "Two LSTM layers of 64 units.", BaselineClassifier(architecture="lstm")),
    replace(
        _model(
            "eegnet",
            "braindecode's EEGNet on whole trials at 4–38 Hz. Its epoch is one pass over the "
            "trials, and so a fraction of one over the windows.",
            ConvNetClassifier(architecture="eegnet", band=(4.0, 38.0), epochs=100),
            shortened=False,
        ),
        requires=EEGNET.requires,
    ),
    _model(
        "transformer",
        "Two blocks, four heads, width 128.",
        BaselineClassifier(architecture="transformer"),
    ),
]
_ABLATIONS = [
    _model(
        "snn-mi-analog", "Analog input, without the encoding.", SNNClassifier(encoding="analog")
    ),
    _model("snn-mi-relu", "ReLU in place of every LIF neuron.", SNNClassifier(neuron="relu")),
    _model(
        "snn-mi-no-surrogate",
        "The spiking layers keep their initial weights; a readout of their counts is fitted.",
        SNNClassifier(surrogate=False),
    ),
    _model("snn-mi-no-dropout", "Without our dropout.", SNNClassifier(dropout=0.0)),
]
_READOUT = Model(
    "snn-mi-tuned-readout",
    ReadoutClassifier.tuned(),
    "The linear readout of snn-mi-tuned, on the log power of its first spatial filters.",
    _SMOKE,
)

_MAIN = Table(
    "main", "Comparison of methods", "holdout", [PAPER, TUNED, *_BASELINES], form="sessions"
)

STUDY = Study(
    name="snn-mi",
    title="SNN-MI",
    paper="Yan, Motor Imagery Recognition Based on Spiking Neural Networks, DOI "
    "10.25236/icceme.2025.014",
    dataset="bci-iv-2a",
    tables=[
        _MAIN,
        controls_table(_MAIN, [TUNED, _READOUT]),
        few_labels_table([TUNED], "sessions"),
        replace(_MAIN, name="ablation", title="Each part removed", models=[PAPER, *_ABLATIONS]),
        replace(
            _MAIN,
            name="protocols",
            title="What a leak is worth",
            models=[PAPER, TUNED],
            other_protocols=["shuffled-windows"],
            shuffles_labels=True,
        ),
        replace(_MAIN, name="cost", title="Accuracy and cost"),
    ],
    claims=Path(__file__).with_name("claims.csv"),
    departures=[
        "The paper does not say how it splits its data. Here a model trains on a subject's "
        "earlier sessions and is tested on the later ones; windows are cut afterwards, from 0 to "
        "4 s after the cue, and a trial's windows are averaged. (The paper speaks both of sliding "
        "windows and of keeping only 2 s of a trial.)",
        "The paper encodes values in [0, 1], but its input is z-scores. We clip them at ±3, and "
        "give each sample a frame of 16 steps. That equals an input rounded to 16 levels.",
        "The paper gives no layer sizes, decay, threshold, surrogate constants or strength of "
        "augmentation. These are ours, and so is the rate of 125 Hz.",
        "The pooled firing rates have a dropout of 0.25, which the paper lacks. The ablation has a "
        "row without it.",
        "Without a surrogate gradient nothing reaches the spiking layers, so that ablation fits a "
        "linear readout of their spike counts.",
        f"The quick budget trains on windows for {_QUICK_EPOCHS} epochs, and the paper budget for "
        "the paper's 100.",
        "EEGNet reads whole trials, for which it was designed, with our training settings. The "
        "other baselines share the spiking network's windows, augmentation and schedule.",
        "Eye artefacts are not corrected, and trials flagged for artefacts are kept.",
    ],
    sections=sections,
    benchmark_entry=BenchmarkEntry("sessions", PAPER, TUNED, "spiking neurons", _ABLATIONS[1]),
)
