"""Scores from stored predictions, as the rows of ``results.csv`` and ``per_class.csv``."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from physioprior.evaluation.metrics import class_scores, scores
from physioprior.evaluation.predictions import Predictions
from physioprior.evaluation.protocols import POOLED

Row = dict[str, Any]

AVERAGED = ("accuracy", "macro_f1", "precision", "recall", "kappa", "seconds")


def _keys(cell: Predictions, condition: str) -> Row:
    before = {name: getattr(cell, name) for name in ("table", "dataset", "protocol", "model")}
    after = {name: getattr(cell, name) for name in ("subject", "fold", "seed")}
    return {**before, "condition": condition, **after}


def result_rows(cells: Sequence[Predictions]) -> list[Row]:
    return [
        {
            **_keys(cell, condition),
            **scores(*cell.outcome(condition)),
            "n_train": cell.n_train,
            "n_test": len(cell.labels),
            "seconds": round(cell.seconds, 3),
        }
        for cell in cells
        for condition in cell.probabilities
    ]


def per_unit(rows: Sequence[Row]) -> list[Row]:
    """One model's rows under one condition, with each subject's own folds averaged."""
    units: dict[object, list[Row]] = {}
    for row in rows:
        unit = row["fold"] if row["subject"] == POOLED else row["subject"]
        units.setdefault(unit, []).append(row)
    return [
        own[0] | {name: fmean(row[name] for row in own) for name in AVERAGED}
        for own in units.values()
    ]


def per_class_rows(cells: Sequence[Predictions]) -> list[Row]:
    return [
        {**_keys(cell, condition), **entry}
        for cell in cells
        for condition in cell.probabilities
        for entry in class_scores(*cell.outcome(condition))
    ]
