"""How many test trials pass each of PGTC's gates, and how many of those are labelled correctly."""

from collections.abc import Iterator, Sequence

import numpy as np

from pa_tcnet.study.figures import pseudo_label_figure
from physioprior.evaluation.predictions import Predictions
from physioprior.studies.declarations import Section


def pseudo_labels(cells: Sequence[Predictions]) -> Iterator[Section]:
    """``cells`` are one model's. The test labels are read only here, after training."""
    logs = [cell.inspection.get("decisions") for cell in cells]
    if not (logs and all(logs)):
        return
    predicted, confident, roi_consistent = (  # each (epochs, all folds' test trials)
        np.concatenate([[epoch[key] for epoch in log or ()] for log in logs], axis=1)
        for key in ("predicted", "confident", "roi_consistent")
    )
    labels = np.concatenate([cell.labels for cell in cells])
    is_correct = np.array(cells[0].classes)[predicted] == labels
    gates = {
        "Accepted": confident & roi_consistent,
        "Confident": confident,
        "Pass the ROI gate": roi_consistent,
        "All": np.ones_like(confident),
    }
    fractions = {name: passed.mean(axis=1) for name, passed in gates.items()}
    with np.errstate(invalid="ignore"):  # a gate may pass nothing
        correct = {
            name: (is_correct * passed).sum(axis=1) / passed.sum(axis=1)
            for name, passed in gates.items()
        }

    epochs = [int(entry["epoch"]) for entry in cells[0].history[-len(predicted) :]]
    grid = [["Test trials", "Share, first epoch", "Correct", "Share, last epoch", "Correct"]]
    for name in gates:
        values = (series[name][epoch] for epoch in (0, -1) for series in (fractions, correct))
        grid.append([name, *("–" if np.isnan(value) else f"{value:.1%}" for value in values)])
    text = (
        f"For {cells[0].model}, over all folds, in each epoch of adaptation. Accepted trials "
        "pass both gates. A gate is useful if what it passes is more often correct than all "
        "trials are. One near 0% switches adaptation off, and one near 100% selects nothing."
    )
    yield Section("Pseudo-labels", text, grid, pseudo_label_figure(epochs, fractions, correct))
