"""What NeuroGraph-TSC adds to a table's report."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from neurograph_tsc.study.figures import learning_figure, power_figure, scalp_figure
from physioprior.evaluation.predictions import Predictions, by_model
from physioprior.studies.declarations import CONTROLS, PRIORS, Section
from physioprior.studies.reports.scalp import MIN_ELECTRODES
from physioprior.studies.reports.sections.contrasts import contrast_section

# A component → the model with it, and the model without
_CONTRASTS = {
    "The neural-mass term": ("neurograph-tsc", "neurograph-tsc-no-neural-mass"),
    "The connectivity term": ("neurograph-tsc", "neurograph-tsc-no-connectivity"),
    "The band-power term": ("neurograph-tsc", "neurograph-tsc-no-band-power"),
    "The set of all three": ("neurograph-tsc", "neurograph-tsc-no-priors"),
    "The tuned model's network": ("neurograph-tsc-tuned", "neurograph-tsc-tuned-readout"),
    "The tuned model's readout": ("neurograph-tsc-tuned", "neurograph-tsc-tuned-network"),
}


def sections(cells: Sequence[Predictions]) -> list[Section]:
    models = by_model(cells)
    if cells[0].table == "ablation":
        return list(contrast_section(models, _CONTRASTS))
    if cells[0].table in ("protocols", PRIORS, CONTROLS):
        return []
    inspected = [model_cells for model_cells in models.values() if model_cells[0].inspection]
    return list(_inspection_sections(inspected[0])) if inspected else []


def _inspection_sections(cells: list[Predictions]) -> Iterator[Section]:
    name, labels = cells[0].model, np.concatenate([cell.labels for cell in cells])

    def by_class(key: str) -> dict[str, NDArray[np.float64]]:
        values = np.concatenate([cell.inspection[key] for cell in cells])
        return {str(label): values[labels == label] for label in np.unique(labels)}

    text = f"For {name}, a line per fold. Validation is on what training stops on, if it does."
    yield Section("Learning curves", text, figure=learning_figure([cell.history for cell in cells]))
    positions = cells[0].inspection["positions"]
    if positions and len(positions) >= MIN_ELECTRODES:
        attention = {label: values.mean(axis=0) for label, values in by_class("attention").items()}
        text = (
            f"The attention that each electrode receives in {name}, over the test trials of each "
            "class; its mean is 1. An electrode with many neighbours receives more, whatever the "
            "task. Only the lower row, on its own scale, can say anything about the tasks."
        )
        yield Section("Attention", text, figure=scalp_figure(attention, np.array(positions)))
    text = "Of the preprocessed test trials, over all channels. No model is involved."
    yield Section("α and β power", text, figure=power_figure(by_class("band_power")))
