"""The main table with the paper's metrics, and the accuracy of each subject."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

from pa_tcnet.study.figures import subject_figure
from pa_tcnet.study.rows import PAPER
from physioprior.evaluation.folds import POOLED
from physioprior.evaluation.metrics import class_scores, scores
from physioprior.evaluation.predictions import (
    ByModel,
    Predictions,
    by_subject,
    by_unit,
)
from physioprior.evaluation.statistics.significance import (
    format_p_value,
)
from physioprior.studies.declarations import Section, read_claims
from physioprior.studies.reports.sections.contrasts import contrast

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


def _unit_name(cell: Predictions) -> str:
    """The name of the test subject, or of the fold if it pools several subjects."""
    return f"fold {cell.fold}" if cell.subject == POOLED else cell.subject


def _unit_metrics(cells: Sequence[Predictions]) -> dict[str, dict[str, float]]:
    """The metrics of each subject, or of each fold that pools subjects, as the table averages them.

    Recall, precision and F1 are those of the last class.
    """
    metrics = {}
    for unit in by_unit(cells):
        outcomes = (cell.true_and_predicted("clean") for cell in unit)
        rows = [scores(*outcome) | class_scores(*outcome)[-1] for outcome in outcomes]
        metrics[_unit_name(unit[0])] = {key: fmean(row[key] for row in rows) for key in _COLUMNS}
    return metrics


def accuracies(cells: Sequence[Predictions]) -> dict[str, float]:
    """Each subject's accuracy."""
    return {name: metrics["accuracy"] for name, metrics in _unit_metrics(by_subject(cells)).items()}


def _format_mean_sd(metric: str, mean: float, deviation: float) -> str:
    if metric == "kappa":
        return f"{mean:.3f} ± {deviation:.3f}"
    return f"{100 * mean:.1f} ± {100 * deviation:.1f}"


def paper_metrics_section(models: ByModel) -> Iterator[Section]:
    classes = next(iter(models.values()))[0].classes
    if len(classes) != 2:
        return
    grid = [["Model", *_COLUMNS.values(), f"p against {PAPER.name}"]]
    for name, cells in models.items():
        units = _unit_metrics(cells).values()
        columns = {key: [unit[key] for unit in units] for key in _COLUMNS}
        measured = [
            _format_mean_sd(key, fmean(values), float(np.std(values)))
            for key, values in columns.items()
        ]
        is_compared = PAPER.name in models and name != PAPER.name
        p_value = contrast(cells, models[PAPER.name]).p_value if is_compared else None
        grid.append([name, *measured, format_p_value(p_value)])
        for claim in claims_for(cells[0]):
            published = [
                _format_mean_sd(key, float(claim[key]), float(claim[f"{key}_sd"]))
                for key in _COLUMNS
            ]
            grid.append([f"{name}, in the paper", *published, format_p_value(None)])
    text = (
        f"Mean ± standard deviation over {'folds' if cells[0].subject == POOLED else 'subjects'}, "
        f"in percent. Recall, precision and F1 are those of {classes[1]}."
    )
    if any(row[-1] != format_p_value(None) for row in grid[1:]):
        text += " p is from a paired test on accuracy, without correction."
    else:
        grid = [row[:-1] for row in grid]
    yield Section("In the paper's terms", text, grid)


def per_subject_section(models: ByModel) -> Iterator[Section]:
    name, *others = models
    accuracy = accuracies(models[name])
    if len(accuracy) > 1:
        other_accuracies = [list(accuracies(models[other]).values()) for other in others]
        figure = subject_figure(list(accuracy), name, list(accuracy.values()), other_accuracies)
        yield Section("Subject by subject", f"The bars are {name}.", figure=figure)
