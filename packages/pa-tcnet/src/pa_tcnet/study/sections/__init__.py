"""What PA-TCNet adds to each table's report."""

from collections.abc import Iterator, Sequence

import numpy as np

from pa_tcnet.study.figures import epoch_figure, sweep_figure
from pa_tcnet.study.rows import PAPER, SWEEPS, sweep_name
from pa_tcnet.study.sections.comparison import paper_metrics_section, per_subject_section
from pa_tcnet.study.sections.pseudo_labels import pseudo_labels
from pa_tcnet.study.sections.representations import embeddings, scalp_maps
from pa_tcnet.study.sections.subgroups import subgroups
from physioprior.evaluation.predictions import ByModel, Predictions, by_model
from physioprior.studies.declarations import PRIORS, Section
from physioprior.studies.reports.sections.contrasts import contrast_section
from physioprior.studies.runs.results import mean_results

# A component → the suffix of the variant without it
_ABLATION_CONTRASTS = {
    "The rhythmic context": "no-context",
    "The ROI gate": "no-roi",
    "Gating the pseudo-labels": "no-pgtc",
    "Refreshing the pseudo-labels": "no-refresh",
    "Training on pseudo-labels": "norms-only",
    "Adapting to the test subject": "source-only",
}


def sections(cells: Sequence[Predictions]) -> list[Section]:
    models, table = by_model(cells), cells[0].table
    paper_cells = models.get(PAPER.name, [])
    if table == "main":
        adapted = paper_cells or models.get(f"{PAPER.name}-tuned", [])
        return [
            *paper_metrics_section(models),
            *per_subject_section(models),
            *pseudo_labels(adapted),
            *embeddings(paper_cells),
            *scalp_maps(paper_cells),
        ]
    if table == "ablation":
        pairs = {
            part: (PAPER.name, f"{PAPER.name}-{suffix}")
            for part, suffix in _ABLATION_CONTRASTS.items()
        }
        return [*contrast_section(models, pairs), *pseudo_labels(paper_cells)]
    if table == PRIORS:
        return [section for cells in models.values() for section in pseudo_labels(cells)][-1:]
    if table == "sensitivity":
        return list(_sensitivity_section(models))
    if table == "subgroups":
        return list(subgroups(paper_cells))
    return list(_epoch_section(paper_cells)) if table == "protocols" else []


def _sensitivity_section(models: ByModel) -> Iterator[Section]:
    curves: dict[str, dict[float, float]] = {}
    for setting, (title, values) in SWEEPS.items():
        for value in values:
            if cells := models.get(f"{PAPER.name}-{sweep_name(setting, value)}"):
                curves.setdefault(title, {})[value] = mean_results(cells, "clean")["accuracy"]
    text = (
        "One setting changes at a time. These are test scores: a value that is chosen from these "
        "curves has seen the test labels."
    )
    if curves:
        yield Section("Sensitivity", text, figure=sweep_figure(curves))


def _epoch_section(cells: list[Predictions]) -> Iterator[Section]:
    curves = [
        (np.array(cell.classes)[cell.by_epoch.argmax(axis=2)] == cell.labels).mean(axis=1)
        for cell in cells
        if cell.by_epoch is not None
    ]
    if curves:
        text = "A grey line is a fold. With few test trials it is noisy, and so has a high peak."
        yield Section("Test accuracy by epoch", text, figure=epoch_figure(np.array(curves)))
