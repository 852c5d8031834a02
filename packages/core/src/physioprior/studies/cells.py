"""A cell: one model on one fold with one seed. The unit of work, and of resuming."""

import hashlib
import json
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from physioprior.errors import InputError
from physioprior.evaluation.protocols import Fold
from physioprior.recordings.trials import Trials
from physioprior.studies.predictions import Predictions


@dataclass(frozen=True, eq=False)
class Cell:
    table: str
    dataset: str
    protocol: str
    model: str
    number: int  # of the fold, from 1
    seed: int
    fold: Fold
    estimator: Any
    sees_target: bool
    context: str  # digest of the data, the code and the libraries

    @cached_property
    def key(self) -> str:
        about = {
            **vars(self),
            "fold": [self.fold.subject, self.fold.train.tolist(), self.fold.test.tolist()],
            "estimator": [type(self.estimator).__name__, self.estimator.get_params()],
        }
        return hashlib.sha256(json.dumps(about, sort_keys=True, default=repr).encode()).hexdigest()

    @property
    def file_name(self) -> str:
        stem = f"{self.table}_{self.model}_fold{self.number}_seed{self.seed}_{self.key[:12]}"
        return re.sub(r"[^\w.-]", "-", stem) + ".json"


def run_cell(cell: Cell, data: Trials) -> Predictions:
    """Fit and predict. The estimator is handed no trial with a test label attached."""
    assert data.labels is not None
    train, test = data[cell.fold.train], data[cell.fold.test].unlabelled()
    estimator = clone(cell.estimator)
    extras: dict[str, Any] = {"X_target": test} if cell.sees_target else {}
    if has_fit_parameter(estimator, "groups"):
        extras["groups"] = train.subjects

    started = time.perf_counter()
    with _one_thread(), collected_notes() as notes:
        try:
            estimator.fit(train.unlabelled(), train.labels, **extras)
            probabilities = estimator.predict_proba(test)
        except InputError as error:
            raise InputError(
                f"{cell.model}, testing subject {cell.fold.subject}: {error}"
            ) from error
    return Predictions(
        key=cell.key,
        table=cell.table,
        dataset=cell.dataset,
        protocol=cell.protocol,
        model=cell.model,
        subject=cell.fold.subject,
        fold=cell.number,
        seed=cell.seed,
        n_train=len(train),
        seconds=time.perf_counter() - started,
        trials=cell.fold.test.tolist(),
        labels=[str(label) for label in data.labels[cell.fold.test]],
        classes=[str(label) for label in estimator.classes_],
        probabilities={"clean": probabilities.tolist()},
        history=getattr(estimator, "history_", []),
        kernels=getattr(estimator, "kernels_", {}),
        notes=notes,
    )


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Turn a block's warnings into a list of distinct texts, filled when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield notes
    notes += dict.fromkeys(str(warning.message) for warning in caught)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums round differently on more threads, and predictions must not depend on ``--jobs``."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)
