"""The paper's tables, declared."""

from collections.abc import Sequence
from pathlib import Path

from pa_tcnet.classifier import PATCNetClassifier
from physioprior.baselines.rows import EEGNET, SHALLOW, TANGENT_SPACE, TANGENT_SPACE_ALIGNED
from physioprior.studies.predictions import Predictions
from physioprior.studies.study import Model, Section, Study, Table

_SMOKE = {"epochs": 2, "warmup_epochs": 1}

PAPER = Model(
    "pa-tcnet",
    PATCNetClassifier(),
    "The paper's method, with its settings for XW-Stroke.",
    budgets={
        "smoke": _SMOKE,
        "quick": {"epochs": 46, "warmup_epochs": 40, "learning_rate": 0.004, "schedule": "cosine"},
    },
    sees_target=True,
)
TUNED = Model(
    "pa-tcnet-tuned",
    PATCNetClassifier.tuned(),
    "Ours: the network on aligned and mirrored trials, averaged with a linear band-power readout.",
    budgets={"smoke": _SMOKE},
    sees_target=True,
)

_GATES = {
    "confident": "Confident",
    "roi_consistent": "Match the ROI template",
    "accepted": "Accepted",
}


def pseudo_label_section(cells: Sequence[Predictions]) -> list[Section]:
    """The share of target trials that each of PGTC's gates lets through."""
    grid = [["Model", "Epoch", *_GATES.values()]]
    for model in dict.fromkeys(cell.model for cell in cells):
        logs = [[e for e in c.history if "accepted" in e] for c in cells if c.model == model]
        if not all(logs):
            continue
        for epoch in sorted({0, len(logs[0]) - 1}):
            trials = sum(log[epoch]["target_trials"] for log in logs)
            shares = (sum(log[epoch][gate] for log in logs) / trials for gate in _GATES)
            grid.append([model, f"{logs[0][epoch]['epoch']:.0f}", *(f"{s:.0%}" for s in shares)])
    text = (
        "The share of test trials that pass each gate, over all folds, in the first and the last "
        "epoch of adaptation. A trial is accepted if it passes both. A gate near 0% switches "
        "adaptation off, and one near 100% selects nothing. pa-tcnet-tuned runs with the ROI gate "
        "open."
    )
    return [Section("Pseudo-labels", text, grid)] if len(grid) > 1 else []


STUDY = Study(
    name="pa-tcnet",
    title="PA-TCNet",
    paper="Wang et al., PA-TCNet, arXiv:2604.16554",
    dataset="xw-stroke",
    tables=[
        Table(
            "main",
            "Comparison of methods",
            "loso",
            [PAPER, TUNED, TANGENT_SPACE, TANGENT_SPACE_ALIGNED, EEGNET, SHALLOW],
        )
    ],
    claims=Path(__file__).with_name("claims.csv"),
    departures=[
        "The paper's figures are for two data sets of stroke patients, and do not carry over to "
        "other data.",
        "We score the final epoch. The authors' code stops on the test subject's labelled loss and "
        "reports the epoch with the best test accuracy.",
        "Pseudo-labels are refreshed each epoch and rejected trials are dropped, as in the paper. "
        "The authors' code refreshes them each step and never revokes one.",
        "The quick budget trains pa-tcnet for 46 epochs, 40 of them warm-up, at a rate that falls "
        "from 0.004. The paper budget is the paper's: 200 epochs, 25 of warm-up, at 0.001.",
        "No ICA is applied. The paper names no filter: ours is a zero-phase Butterworth of order 4 "
        "on each trial, and baseline correction removes each channel's mean.",
        "Of the paper's ten baselines, EEGNet and ShallowConvNet are here, with our training "
        "settings. The tangent-space models are our addition.",
    ],
    sections=pseudo_label_section,
)
