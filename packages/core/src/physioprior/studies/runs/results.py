"""Scores from stored predictions, as the rows of `results.csv` and `per_class.csv`."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from physioprior.evaluation.metrics import class_scores, scores
from physioprior.evaluation.predictions import Predictions, by_unit

Row = dict[str, Any]

_AVERAGED = ("accuracy", "macro_f1", "precision", "recall", "kappa", "seconds")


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
