"""Scores from stored predictions, as the rows of ``results.csv`` and ``per_class.csv``."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from physioprior.evaluation.metrics import class_scores, scores
from physioprior.evaluation.predictions import Predictions, by_unit

Row = dict[str, Any]

AVERAGED = ("accuracy", "macro_f1", "precision", "recall", "kappa", "seconds")


def _keys(cell: Predictions, condition: str) -> Row:
    before = {name: getattr(cell, name) for name in ("table", "dataset", "protocol", "model")}
    after = {name: getattr(cell, name) for name in ("subject", "fold", "seed")}
    return {**before, "condition": condition, **after}


def _row(cell: Predictions, condition: str) -> Row:
    return {
        **_keys(cell, condition),
        **scores(*cell.outcome(condition)),
        "n_train": cell.n_train,
        "n_test": len(cell.labels),
        "seconds": round(cell.seconds, 3),
    }


def result_rows(cells: Sequence[Predictions]) -> list[Row]:
    return [_row(cell, condition) for cell in cells for condition in cell.probabilities]


def per_unit(cells: Sequence[Predictions], condition: str) -> list[Row]:
    """One model's rows under one condition, with seeds and each subject's own folds averaged."""
    units = ([_row(cell, condition) for cell in unit_cells] for unit_cells in by_unit(cells))
    return [
        unit_rows[0] | {name: fmean(row[name] for row in unit_rows) for name in AVERAGED}
        for unit_rows in units
    ]


def per_class_rows(cells: Sequence[Predictions]) -> list[Row]:
    return [
        {**_keys(cell, condition), **entry}
        for cell in cells
        for condition in cell.probabilities
        for entry in class_scores(*cell.outcome(condition))
    ]
