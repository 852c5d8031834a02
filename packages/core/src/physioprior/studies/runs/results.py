"""Scores from stored predictions, as the rows of a result folder's CSV files."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import Any

import numpy as np

from physioprior.evaluation.folds import POOLED
from physioprior.evaluation.metrics import METRICS, chance_score, class_scores, scores
from physioprior.evaluation.predictions import (
    Cells,
    Predictions,
    by_subject,
    by_unit,
    group_by,
    pooled_labels,
)
from physioprior.evaluation.statistics.subject_scores import SubjectScores
from physioprior.studies.runs.stored import Record

Row = dict[str, Any]

_AVERAGED = ("accuracy", "macro_f1", "precision", "recall", "kappa", "seconds")
_COSTS = ("training_seconds", "latency_seconds", "parameters")


def _key_columns(cell: Predictions, condition: str) -> Row:
    before = {name: getattr(cell, name) for name in ("table", "dataset", "protocol", "model")}
    after = {name: getattr(cell, name) for name in ("subject", "fold", "seed")}
    return {**before, "condition": condition, **after}


def _result_row(cell: Predictions, condition: str) -> Row:
    return {
        **_key_columns(cell, condition),
        **scores(*cell.true_and_predicted(condition)),
        "n_train": cell.n_train,
        "n_test": len(cell.labels),
        "seconds": round(cell.seconds, 3),
    }


def result_rows(cells: Sequence[Predictions]) -> list[Row]:
    return [_result_row(cell, condition) for cell in cells for condition in cell.probabilities]


def mean_results(cells: Sequence[Predictions], condition: str) -> dict[str, float]:
    """One model's scores and seconds, averaged within each subject or fold and then over them."""
    units = [[_result_row(cell, condition) for cell in unit] for unit in by_unit(cells)]
    return {name: fmean(fmean(row[name] for row in rows) for rows in units) for name in _AVERAGED}


def per_class_rows(cells: Sequence[Predictions]) -> list[Row]:
    return [
        {**_key_columns(cell, condition), **entry}
        for cell in cells
        for condition in cell.probabilities
        for entry in class_scores(*cell.true_and_predicted(condition))
    ]


def scored_cells(record: Record, cells: Cells) -> list[Predictions]:
    """The cells, split by subject in the tables that score each subject of a fold."""
    designs = {name: table["design"] for name, table in record["tables"].items()}
    parts = (by_subject([c]) if designs[c.table]["scores_subjects"] else [c] for c in cells)
    return [part for cell_parts in parts for part in cell_parts]


def median_costs(cells: Cells) -> dict[str, float]:
    """One model's costs, as medians over the cells that have measured them."""
    values = {key: [cell.cost[key] for cell in cells if key in cell.cost] for key in _COSTS}
    return {key: median(measured) for key, measured in values.items() if measured}


def summary_rows(record: Record, cells: Cells) -> list[Row]:
    """A row for each table, protocol, model and condition. All rows have the same columns."""
    pairs = ((cell, condition) for cell in cells for condition in cell.probabilities)
    groups = group_by(pairs, lambda pair: (pair[0].table, pair[0].protocol, pair[0].model, pair[1]))
    rows = [
        _summary_row(record, [cell for cell, _ in group], condition)
        for (*_, condition), group in groups.items()
    ]
    columns = dict.fromkeys(name for row in rows for name in row)
    return [columns | row for row in rows]


def _summary_row(record: Record, fitted: Cells, condition: str) -> Row:
    cells = scored_cells(record, fitted)
    first, means = cells[0], mean_results(cells, condition)
    row = {name: getattr(first, name) for name in ("table", "dataset", "protocol", "model")}
    row["condition"] = condition
    for metric in METRICS:
        subject_scores = SubjectScores.from_cells(cells, condition, metric)
        interval = subject_scores.interval()
        low, high = np.clip(interval, 0, 1).tolist() if interval else (None, None)
        row |= {metric: means[metric], f"{metric}_low": low, f"{metric}_high": high}
    model, labels = record["rows"][first.table][first.model], pooled_labels(cells, condition)
    subjects = {name for c in cells for name in ([c.subject] if c.subjects is None else c.subjects)}
    return row | {
        **{name: means[name] for name in ("precision", "recall", "kappa")},
        "chance_accuracy": chance_score(labels[0]),
        "mean_over": "fold" if first.subject == POOLED else "subject",
        "interval_over": subject_scores.unit,
        "n_subjects": None if POOLED in subjects else len(subjects),
        "n_seeds": len({cell.seed for cell in cells}),
        "budget": record["settings"]["budget"],
        **{
            name: None if model[name] is None else int(model[name])
            for name in ("uses_target", "uses_subjects")
        },
        **dict.fromkeys(_COSTS) | median_costs(fitted),
        **{f"f1_{entry['label']}": entry["f1"] for entry in class_scores(*labels)},
    }
