"""A cell: one model on one fold with one seed. The unit of work, and of resuming."""

import hashlib
import json
import re
import time
import timeit
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from physioprior._utils.errors import InputError, collect_warnings
from physioprior.evaluation.conditions import CLEAN, apply_condition, labelled_count
from physioprior.evaluation.dependence import Dependence
from physioprior.evaluation.folds import POOLED, Examples, Fold
from physioprior.evaluation.metrics import scores
from physioprior.evaluation.predictions import Predictions
from physioprior.evaluation.protocols import PROTOCOLS, best_epoch
from physioprior.models.training.probe import Probe, Term
from physioprior.models.training.search import best_settings, inner_split
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.noise import Noise
from physioprior.signals.processing.windows import Windows
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import Model, Table

KEY_LENGTH = 12  # in a file's name
_DECIMALS = 6  # of stored probabilities
_PROBED_EVERY = 5  # folds


@dataclass(frozen=True, eq=False)
class StudyData:
    """What a table's cells work on."""

    dataset: str
    examples: Examples
    noise: Noise | None = None
    usual_test_sessions: tuple[str, ...] = ()
    copies: tuple[tuple[str, str], ...] = ()  # subjects whose recordings are nearly identical
    is_windowed: bool = False

    def in_windows(self, windows: Windows) -> "StudyData":
        assert isinstance(self.examples, Trials)
        return replace(self, examples=windows.cut(self.examples), is_windowed=True)

    @cached_property
    def fingerprint(self) -> str:
        return self.examples.fingerprint()

    @cached_property
    def dependence(self) -> Dependence | None:
        """None for beats, and for the windows of the protocol that leaks on purpose."""
        if isinstance(self.examples, Trials) and not self.is_windowed:
            return Dependence.of(self.examples)
        return None


@dataclass(frozen=True, eq=False)
class Cell:
    table: Table
    model: Model
    material: StudyData
    number: int  # of the fold, from 1
    fold: Fold
    estimator: Any  # the model's, with the settings of this run
    seed: int
    trials: int  # of tuning; 0 for none
    context: str  # the libraries' versions
    code: str  # digest of the code behind the estimator

    @cached_property
    def key(self) -> str:
        """Names play no part, so a model that several tables share is trained once."""
        model, noise = self.model, self.material.noise
        about = [
            [self.context, self.code, self.material.fingerprint, noise and noise.fingerprint()],
            [self.number, self.fold.subject, len(self.fold.train), self.seed],
            [type(self.estimator).__name__, self.estimator.get_params(), self.table.conditions],
            [model.sees_target, model.takes_noise, model.inspect and model.inspect.__name__],
            [self.trials, model.search, self.table.metric] if self.trials else None,
            [self.peeks, model.traced, self.terms, self.fold.calibration is not None],
        ]
        digest = hashlib.sha256(json.dumps(about, sort_keys=True, default=repr).encode())
        digest.update(np.concatenate([self.fold.train, self.fold.test]).astype(np.int64).data)
        for split in self.fold.calibration_splits:
            digest.update(split.pool.astype(np.int64).data)
        return digest.hexdigest()

    @property
    def peeks(self) -> bool:
        """Whether the protocol hands this model the test labels to stop on."""
        stops = self.estimator.get_params().get("patience") is not None
        return PROTOCOLS[self.table.protocol].peeks and stops

    @property
    def terms(self) -> Sequence[Term]:
        """Those to measure. That can take further fits, so it is done on every fifth fold."""
        is_sampled = self.table.conditions[0] == CLEAN and self.number % _PROBED_EVERY == 1
        return self.model.terms if is_sampled else ()

    @property
    def file_name(self) -> str:
        stem = f"{self.table.name}_{self.model.name}_fold{self.number}_seed{self.seed}"
        stem += "_best-epoch" * PROTOCOLS[self.table.protocol].picks_epoch
        return re.sub(r"[^\w.-]", "-", stem) + f"_{self.key[:KEY_LENGTH]}.json"

    @property
    def names(self) -> dict[str, Any]:
        """The fields of its predictions that are not in the key."""
        table, model, dataset = self.table, self.model.name, self.material.dataset
        return {"table": table.name, "dataset": dataset, "protocol": table.protocol, "model": model}

    def adopt(self, result: Predictions) -> Predictions:
        """The predictions of a cell with the same key, as this cell's."""
        chosen = None
        if PROTOCOLS[self.table.protocol].picks_epoch and result.by_epoch is not None:
            chosen = best_epoch(result.by_epoch, result.labels[:, None] == np.array(result.classes))
        return replace(result.at_epoch(chosen), key=self.key, **self.names)

    @property
    def row(self) -> str:
        """The model, and the table's arm if it has several."""
        table, parts = self.table, [self.model.name]
        parts += [table.protocol] * bool(table.other_protocols)
        arm = [] if self.fold.calibration_splits else table.conditions[:1]
        return ", ".join(parts + [name for name in arm if name != CLEAN])

    @property
    def place(self) -> str:
        pooled = self.fold.subject == POOLED
        return f"fold {self.number}" if pooled else f"subject {self.fold.subject}"


@dataclass(frozen=True)
class Failure:
    cause: str
    is_input_error: bool = False  # and not a fault of ours or of a machine


def detach_data(cells: Sequence[Cell]) -> tuple[list[StudyData], dict[Cell, tuple[Cell, int]]]:
    """The cells' data; and each cell without its data, with their index in that list.

    A worker is sent the list as one pickle, so signals that several tables share are sent once.
    """
    data = list(dict.fromkeys(cell.material for cell in cells))
    nothing: Any = None
    return data, {c: (replace(c, material=nothing), data.index(c.material)) for c in cells}


def try_cell(cell: Cell) -> Predictions | Failure:
    try:
        return run_cell(cell)
    except InputError as error:
        return Failure(str(error), is_input_error=True)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        location = f"{Path(frame.filename).name}:{frame.lineno}"
        return Failure(f"{type(error).__name__}: {error} ({location})")


def run_cell(cell: Cell) -> Predictions:
    """Fit and predict. The estimator is handed no test label, unless the cell ``peeks``."""
    data, noise = cell.material.examples, cell.material.noise
    assert data.labels is not None
    train, test = data[cell.fold.train], data[cell.fold.test].unlabelled()
    target = test if cell.fold.calibration is None else data[cell.fold.calibration].unlabelled()

    started = time.perf_counter()
    with _one_thread(), collect_warnings() as notes:
        tuned = _tune(cell, train, test) if cell.trials else {}
        leak = {"validation": (test, data.labels[cell.fold.test])} if cell.peeks else {}
        watching: dict[str, Any] = {"_traced": test} if cell.model.traced else {}
        watching |= {"_probe": Probe(cell.terms)} if cell.terms else {}
        estimator = _fit(cell, tuned, train, target, watching, **leak)
        reused_seconds = getattr(estimator, "_reused_seconds", 0.0)
        training = time.perf_counter() - started + reused_seconds
        probabilities = {}
        for condition in cell.table.conditions:
            if cell.fold.calibration_splits:
                found, scored = _when_calibrated(estimator, cell, labelled_count(condition))
            else:
                changed = apply_condition(condition, test, train, noise, [cell.seed, cell.number])
                found, scored = estimator.predict_proba(changed), estimator
            probabilities[condition] = found.astype(float).round(_DECIMALS)
        cost = {
            "training_seconds": training,
            "shared_seconds": reused_seconds,
            **_cost_of_use(scored, test[:1]),
        }
        shown = [test, *[train] * cell.model.inspects_training]
        inspection = cell.model.inspect(estimator, *shown) if cell.model.inspect else {}
        seconds = time.perf_counter() - started + reused_seconds
        terms = _term_activity(
            cell.terms, estimator, test, lambda more: _fit(cell, tuned | more, train, target)
        )
    by_epoch = None
    if cell.model.traced:
        by_epoch = estimator._trace.round(_DECIMALS)
        by_epoch[-1] = probabilities[cell.table.conditions[0]]
    return Predictions(
        key=cell.key,
        **cell.names,
        subject=cell.fold.subject,
        fold=cell.number,
        seed=cell.seed,
        n_train=len(train),
        seconds=seconds,
        trials=cell.fold.test,
        labels=data.labels[cell.fold.test].astype(str),
        classes=[str(label) for label in estimator.classes_],
        probabilities=probabilities,
        history=getattr(estimator, "history_", []),
        kernels=getattr(estimator, "kernels_", {}),
        notes=notes,
        subjects=test.subjects if cell.fold.subject == POOLED else None,
        tuned=tuned,
        inspection=inspection,
        by_epoch=by_epoch,
        cost=cost,
        terms=terms,
    )


def _when_calibrated(estimator: Any, cell: Cell, count: int | None) -> tuple[Float64Array, Any]:
    """The probabilities of every split's test trials, and the last calibrated model."""
    data, found, parts = cell.material.examples, dict[bytes, Float64Array](), []
    for split in cell.fold.calibration_splits:
        rows = np.sort(split.pool[: count or None])
        if (key := rows.tobytes() + split.test.tobytes()) not in found:  # whole pools are alike
            given = data[rows]
            model = estimator.calibrate(given.unlabelled(), None if count == 0 else given.labels)
            found[key] = model.predict_proba(data[split.test].unlabelled())
        parts.append(found[key])
    return np.concatenate(parts), model


def _term_activity(
    terms: Sequence[Term], estimator: Any, test: Examples, refit: Callable[[dict[str, Any]], Any]
) -> dict[str, dict[str, Any]]:
    """Each term's share of the gradient, and how many test predictions change without it."""
    if not terms:
        return {}
    mixed = test[np.random.default_rng(0).permutation(len(test))]  # so that a batch is a sample
    predicted, lives = estimator.predict(mixed), {}
    for term in terms:
        if term.part:
            with term.silenced(estimator.network_):
                without = estimator.predict(mixed)
        else:
            without = refit(dict(term.without)).predict(mixed)
        lives[term.name] = {
            "share": estimator._probe.share(term),
            "changed": int(np.sum(without != predicted)),
            "retrained": not term.part,
        }
    return lives


def _cost_of_use(estimator: Any, example: Examples) -> dict[str, float]:
    """The best of three times from one raw example to its probabilities, and the model's size."""
    with collect_warnings():
        cost = {
            "latency_seconds": min(
                timeit.repeat(lambda: estimator.predict_proba(example), number=1, repeat=3)
            )
        }
    if hasattr(estimator, "_count_parameters"):
        cost["parameters"] = estimator._count_parameters()
    return cost


def _fit(
    cell: Cell,
    settings: dict[str, Any],
    train: Examples,
    target: Examples,
    watching: dict[str, Any] | None = None,
    **extras: Any,
) -> Any:
    estimator = clone(cell.estimator).set_params(**settings)
    vars(estimator).update(watching or {}, _is_in_study=True)
    if cell.model.sees_target:
        extras["X_target"] = target
    if has_fit_parameter(estimator, "groups"):
        extras["groups"] = train.subjects
    if cell.model.takes_noise and cell.material.noise is not None:
        extras["noise"] = cell.material.noise.for_training()
    estimator.fit(train.unlabelled(), train.labels, **extras)
    return estimator


def _tune(cell: Cell, train: Examples, test: Examples) -> dict[str, Any]:
    """Validation holds out whole subjects if the test does. It is on clean examples."""
    assert train.labels is not None
    assert train.subjects is not None
    assert test.subjects is not None
    strangers = not np.isin(np.unique(test.subjects), train.subjects).any()
    inner, held = inner_split(train.labels, train.subjects if strangers else None, cell.seed)
    if not len(held):
        raise InputError("There are too few examples to set some aside. Drop --trials.")
    fitting, validation, truth = train[inner], train[held].unlabelled(), train.labels[held]

    def score(settings: dict[str, Any]) -> float:
        estimator = _fit(cell, settings, fitting, validation)
        best = estimator.predict_proba(validation).argmax(axis=1)
        return scores(truth, estimator.classes_[best])[cell.table.metric]

    return best_settings(score, cell.model.search, cell.trials, cell.seed)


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
