"""The main table in the paper's own terms, and subject by subject."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pa_tcnet.study.figures import subject_figure
from pa_tcnet.study.rows import PAPER
from physioprior.evaluation.folds import POOLED
from physioprior.evaluation.metrics import class_scores, scores
from physioprior.evaluation.predictions import ByModel, Predictions, by_subject, by_unit, pooled
from physioprior.evaluation.statistics.significance import can_be_significant, wilcoxon
from physioprior.studies.declarations import Section, read_claims
from physioprior.studies.reports.summary import format_p_value

CLAIMS = Path(__file__).parents[1] / "claims.csv"

_COLUMNS = {
    "accuracy": "Accuracy",
    "recall": "Recall",
    "precision": "Precision",
    "f1": "F1",
    "kappa": "Kappa",
}


def claims_for(cell: Predictions) -> list[dict[str, str]]:
    """The paper's rows for this cell's table, data set, protocol and model."""
    keys = ("table", "dataset", "protocol", "model")
    return read_claims(CLAIMS, **{key: getattr(cell, key) for key in keys})


def _tested_in(cell: Predictions) -> str:
    """The subject, or the fold where that pools several."""
    return f"fold {cell.fold}" if cell.subject == POOLED else cell.subject


def _by_subject(cells: Sequence[Predictions]) -> dict[str, dict[str, float]]:
    """Recall, precision and F1 are the last class's."""
    outcomes = {
        _tested_in(unit_cells[0]): pooled(unit_cells, "clean")
        for unit_cells in by_unit(by_subject(cells))
    }
    return {
        name: scores(*outcome) | class_scores(*outcome)[-1] for name, outcome in outcomes.items()
    }


def accuracies(cells: Sequence[Predictions]) -> dict[str, float]:
    return {subject: metrics["accuracy"] for subject, metrics in _by_subject(cells).items()}


def _spread(metric: str, mean: float, deviation: float) -> str:
    if metric == "kappa":
        return f"{mean:.3f} ± {deviation:.3f}"
    return f"{100 * mean:.1f} ± {100 * deviation:.1f}"


def paper_terms(models: ByModel) -> Iterator[Section]:
    classes = next(iter(models.values()))[0].classes
    if len(classes) != 2:
        return
    reference = list(accuracies(models.get(PAPER.name, [])).values())
    tested = len(models) > 1 and can_be_significant(len(reference), 2)
    grid = [["Model", *_COLUMNS.values(), *[f"p against {PAPER.name}"] * tested]]
    for name, cells in models.items():
        subjects = _by_subject(cells).values()
        columns = {key: [subject[key] for subject in subjects] for key in _COLUMNS}
        measured = (_spread(key, float(np.mean(v)), float(np.std(v))) for key, v in columns.items())
        p = wilcoxon(columns["accuracy"], reference) if tested and name != PAPER.name else None
        grid.append([name, *measured, *[format_p_value(p)] * tested])
        for claim in claims_for(cells[0]):
            texts = (_spread(key, float(claim[key]), float(claim[f"{key}_sd"])) for key in _COLUMNS)
            grid.append([f"{name}, in the paper", *texts, *[""] * tested])
    text = (
        "Mean and standard deviation over subjects, in percent. Recall, precision and F1 are those "
        f"of {classes[1]}." + " p is from Wilcoxon's test on accuracy, without correction." * tested
    )
    yield Section("In the paper's terms", text, grid)


def per_subject(models: ByModel) -> Iterator[Section]:
    name, *others = models
    by_subject = accuracies(models[name])
    if len(by_subject) > 1:
        rest = [list(accuracies(models[other]).values()) for other in others]
        figure = subject_figure(list(by_subject), name, list(by_subject.values()), rest)
        yield Section("Subject by subject", f"The bars are {name}.", figure=figure)
