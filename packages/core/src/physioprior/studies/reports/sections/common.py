"""The parts of a table's report that follow from its shape, whichever paper it belongs to."""

from collections.abc import Iterator, Sequence

import numpy as np

from physioprior.evaluation.metrics import class_scores, confusion
from physioprior.evaluation.predictions import ByModel, Predictions, by_model, pooled
from physioprior.evaluation.statistics.ranks import rank_models
from physioprior.studies.declarations import Section
from physioprior.studies.reports.figures import (
    condition_figure,
    confusion_figure,
    rank_figure,
    score_figure,
    upper_first,
)
from physioprior.studies.reports.summary import Summary, format_p_value


def common_sections(summary: Summary, cells: Sequence[Predictions]) -> Iterator[Section]:
    metric = upper_first(summary.metric)
    if len(summary.table.conditions) > 1:
        text = "Each model is trained once per fold, and scored under every condition."
        yield Section(f"{metric} against noise", text, figure=condition_figure(summary))
    elif len(summary.subjects) > 1:
        text = f"Mean and 95% interval; each grey dot is a {summary.unit}."
        yield Section(f"{metric} by model", text, figure=score_figure(summary))
    yield from _ranks(summary)
    if len(cells[0].classes) > 2:
        yield _classes(summary, by_model(cells))


def _ranks(summary: Summary) -> Iterator[Section]:
    ranking = rank_models(
        {
            s.model.name: np.mean([over.per_subject for over in s.subjects_under.values()], axis=0)
            for s in summary.standings
        }
    )
    if ranking is None:
        return
    averaged = ", averaged over the conditions" if len(summary.table.conditions) > 1 else ""
    unit = summary.standings[0].over_subjects.unit
    text = (
        f"The models are ranked in each {unit} by {summary.metric}{averaged}; 1 is best. "
        f"Friedman's test that all are alike gives χ² = {ranking.chi_square:.1f}, "
        f"{format_p_value(ranking.p_value, in_sentence=True)}. Nemenyi's critical difference is "
        f"{ranking.critical_difference:.1f} ranks, and a bar joins models that lie within it."
    )
    yield Section("Ranks", text, figure=rank_figure(ranking))


def _classes(summary: Summary, cells: ByModel) -> Section:
    conditions = summary.table.conditions
    f1 = {
        s.label: {
            c["label"]: c["f1"] for c in class_scores(*pooled(cells[s.model.name], conditions[0]))
        }
        for s in summary.standings
    }
    labels = sorted({label for by_class in f1.values() for label in by_class})
    grid = [["Model", *(f"F1 of {label}" for label in labels)]]
    grid += [
        [m, *(f"{by_class[c]:.3f}" if c in by_class else "–" for c in labels)]
        for m, by_class in f1.items()
    ]
    several = len(conditions) > 1
    panels = {
        model.name + f", {condition}" * several: confusion(*pooled(cells[model.name], condition))
        for model in summary.table.models[:2]
        for condition in (conditions[0], conditions[-1])
    }
    text = "Over all test examples." + f" The table is for the condition {conditions[0]}." * several
    return Section("Classes", text, grid, confusion_figure(panels))
