"""Running a cell, the unit of work and of resuming: one model on one fold with one seed."""

import hashlib
import json
import math
import re
import time
import timeit
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from physioprior._utils.errors import InputError, collect_warnings
from physioprior.evaluation.conditions import CLEAN, apply_condition, labelled_count
from physioprior.evaluation.dependence import Dependence
from physioprior.evaluation.duplicates import SubjectPairs
from physioprior.evaluation.folds import POOLED, Examples, Fold
from physioprior.evaluation.metrics import scores
from physioprior.evaluation.predictions import Predictions
from physioprior.evaluation.protocols import PROTOCOLS, best_epoch
from physioprior.models.training.probe import Probe, Term
from physioprior.models.training.search import best_settings, inner_split
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.noise import Noise
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import Model, Table
from physioprior.studies.runs.failures import Failure, describe_error

KEY_LENGTH = 12  # characters of a cell's key in its file name
_DECIMALS = 6  # of stored probabilities
_PROBE_INTERVAL = 5  # a prior's terms are measured on every fifth fold
_PROBE_EXAMPLES, _PROBE_TOLERANCE = 64, 1e-4  # of the test that a user's model predicts jointly


@dataclass(frozen=True, eq=False)
class StudyData:
    """What a table's cells work on."""

    dataset: str
    examples: Examples
    noise: Noise | None = None
    default_test_sessions: tuple[str, ...] = ()
    duplicate_subjects: SubjectPairs = ()
    is_windowed: bool = False
    default_fingerprint: str = ""  # where `examples` are another view of the table's trials

    @cached_property
    def fingerprint(self) -> str:
        return self.examples.fingerprint()

    @cached_property
    def dependence(self) -> Dependence | None:
        """None for beats, and for the windows of the protocol that leaks on purpose."""
        if isinstance(self.examples, Trials) and not self.is_windowed:
            return Dependence.from_trials(self.examples)
        return None


@dataclass(frozen=True, eq=False)
class Cell:
    table: Table
    model: Model
    data: StudyData
    fold_number: int  # from 1
    fold: Fold
    estimator: Any  # the model's, with the settings of this run
    seed: int
    tuning_trials: int  # 0 for no tuning
    library_versions: str
    code_digest: str  # of the code behind the estimator

    @cached_property
    def key(self) -> str:
        """A digest of all that the predictions depend on.

        It leaves out the names of the table and the model, so a model that several tables share is
        trained once.
        """
        model, data = self.model, self.data
        noise = data.noise and data.noise.fingerprint()
        inputs = [
            [self.library_versions, self.code_digest, data.fingerprint, noise],
            [self.fold_number, self.fold.subject, len(self.fold.train), self.seed],
            [type(self.estimator).__name__, self.estimator.get_params(), self.table.conditions],
            [model.sees_target, model.takes_noise, model.inspect and model.inspect.__name__],
            [self.tuning_trials, model.search, self.table.metric] if self.tuning_trials else None,
            [
                self.stops_on_test,
                model.records_epochs,
                self.terms,
                self.fold.calibration is not None,
            ],
        ]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=repr).encode())
        digest.update(np.concatenate([self.fold.train, self.fold.test]).astype(np.int64).data)
        for split in self.fold.calibration_splits:
            digest.update(split.pool.astype(np.int64).data)
        return digest.hexdigest()

    @property
    def stops_on_test(self) -> bool:
        """Whether the protocol gives this model the test labels for early stopping."""
        stops_early = self.estimator.get_params().get("patience") is not None
        return PROTOCOLS[self.table.protocol].stops_on_test and stops_early

    @property
    def terms(self) -> Sequence[Term]:
        """The prior's terms to measure. That can take further fits, so most folds skip it."""
        is_probed = self.table.conditions[0] == CLEAN and self.fold_number % _PROBE_INTERVAL == 1
        return self.model.terms if is_probed else ()

    @property
    def file_name(self) -> str:
        stem = f"{self.table.name}_{self.model.name}_fold{self.fold_number}_seed{self.seed}"
        stem += "_best-epoch" if PROTOCOLS[self.table.protocol].picks_epoch else ""
        return re.sub(r"[^\w.-]", "-", stem) + f"_{self.key[:KEY_LENGTH]}.json"

    @property
    def fold_name(self) -> str:
        subject = self.fold.subject
        return f"fold {self.fold_number}" if subject == POOLED else f"subject {subject}"

    @property
    def names(self) -> dict[str, Any]:
        """The fields of its predictions that the key leaves out."""
        table, model, dataset = self.table, self.model.name, self.data.dataset
        return {"table": table.name, "dataset": dataset, "protocol": table.protocol, "model": model}

    def adopt(self, result: Predictions) -> Predictions:
        """Turn the predictions of a cell with the same key into this cell's."""
        epoch = None
        if PROTOCOLS[self.table.protocol].picks_epoch and result.by_epoch is not None:
            epoch = best_epoch(result.by_epoch, result.labels[:, None] == np.array(result.classes))
        return replace(result.at_epoch(epoch), key=self.key, **self.names)


CellResults = Generator[tuple[Cell, Predictions | Failure], None, None]


def detach_data(cells: Sequence[Cell]) -> tuple[list[StudyData], dict[Cell, tuple[Cell, int]]]:
    """The list of the cells' data, and for each cell a copy without data and its index in the list.

    A worker is sent the list as one pickle, so signals that several tables share are sent once.
    """
    data = list(dict.fromkeys(cell.data for cell in cells))
    no_data: Any = None
    return data, {c: (replace(c, data=no_data), data.index(c.data)) for c in cells}


def try_cell(cell: Cell) -> Predictions | Failure:
    try:
        return run_cell(cell)
    except (Exception, SystemExit) as error:
        definition = cell.estimator.frozen.definition if cell.model.origin else ""
        if isinstance(error, InputError):
            return Failure(f"{error} ({definition})" if definition else str(error), True)
        return Failure(describe_error(error, definition))


def run_cell(cell: Cell) -> Predictions:
    """Fit and predict. The estimator gets no test label, unless the cell `stops_on_test`."""
    data, fold, model = cell.data.examples, cell.fold, cell.model
    assert data.labels is not None
    train, test, truth = data[fold.train], data[fold.test].unlabelled(), data.labels[fold.test]
    target = test if fold.calibration is None else data[fold.calibration].unlabelled()
    leak = {"validation": (test, truth)} if cell.stops_on_test else {}

    started = time.perf_counter()
    with one_thread(), collect_warnings() as notes:
        tuned = _tune(cell, train, test) if cell.tuning_trials else {}
        estimator = _new_estimator(cell, tuned)
        if model.records_epochs:
            estimator._traced = test
        if cell.terms:
            estimator._probe = Probe(cell.terms)
        _fit(cell, estimator, train, target, **leak)
        # A warm-up that came from another cell counts as if it had been trained here.
        reused_seconds = getattr(estimator, "_reused_seconds", 0.0)
        started -= reused_seconds
        cost = {"training_seconds": time.perf_counter() - started, "shared_seconds": reused_seconds}

        probabilities = {}
        for condition in cell.table.conditions:
            predicted, predictor = _predict(cell, estimator, condition, train, test)
            probabilities[condition] = predicted.astype(float).round(_DECIMALS)
        cost |= _inference_cost(predictor, test[:1])
        inspected = (test, train) if model.inspects_training else (test,)
        inspection = model.inspect(estimator, *inspected) if model.inspect else {}
        seconds = time.perf_counter() - started

        def refit(settings: dict[str, Any]) -> Any:
            return _fit(cell, _new_estimator(cell, tuned | settings), train, target)

        terms = _term_activity(cell.terms, estimator, test, refit) if cell.terms else {}
        is_joint = bool(model.origin) and not model.marked and _predicts_jointly(predictor, test)
    by_epoch = None
    if model.records_epochs:
        by_epoch = estimator._trace.round(_DECIMALS)
        by_epoch[-1] = probabilities[cell.table.conditions[0]]
    return Predictions(
        key=cell.key,
        **cell.names,
        subject=fold.subject,
        fold=cell.fold_number,
        seed=cell.seed,
        n_train=len(train),
        seconds=seconds,
        trials=fold.test,
        labels=truth.astype(str),
        classes=[str(label) for label in estimator.classes_],
        probabilities=probabilities,
        history=getattr(estimator, "history_", []),
        kernels=getattr(estimator, "kernels_", {}),
        notes=notes,
        subjects=test.subjects if fold.subject == POOLED else None,
        tuned=tuned,
        inspection=inspection,
        by_epoch=by_epoch,
        cost=cost,
        terms=terms,
        predicts_jointly=is_joint,
    )


def _new_estimator(cell: Cell, settings: dict[str, Any]) -> Any:
    estimator = clone(cell.estimator).set_params(**settings)
    estimator._is_in_study = True
    return estimator


def _fit(cell: Cell, estimator: Any, train: Examples, target: Examples, **fit_params: Any) -> Any:
    if cell.model.sees_target:
        fit_params["X_target"] = target
    if has_fit_parameter(estimator, "groups"):
        fit_params["groups"] = train.subjects
    if cell.model.takes_noise and cell.data.noise is not None:
        fit_params["noise"] = cell.data.noise.for_training()
    estimator.fit(train.unlabelled(), train.labels, **fit_params)
    return estimator


def _predict(
    cell: Cell, estimator: Any, condition: str, train: Examples, test: Examples
) -> tuple[Float64Array, Any]:
    """The test probabilities under a condition, and the (last calibrated) model that gave them."""
    data, noise = cell.data.examples, cell.data.noise
    if not cell.fold.calibration_splits:
        noisy = apply_condition(condition, test, train, noise, [cell.seed, cell.fold_number])
        return estimator.predict_proba(noisy), estimator
    count, parts = labelled_count(condition), []
    cache: dict[bytes, Float64Array] = {}  # all draws of a whole pool are the same
    for split in cell.fold.calibration_splits:
        rows = np.sort(split.pool[: count or None])
        if (key := rows.tobytes() + split.test.tobytes()) not in cache:
            trials = data[rows]
            model = estimator.calibrate(trials.unlabelled(), None if count == 0 else trials.labels)
            cache[key] = model.predict_proba(data[split.test].unlabelled())
        parts.append(cache[key])
    return np.concatenate(parts), model


def _term_activity(
    terms: Sequence[Term], estimator: Any, test: Examples, refit: Callable[[dict[str, Any]], Any]
) -> dict[str, dict[str, Any]]:
    """Each term's share of the gradient, and how many test predictions change without it."""
    shuffled = test[np.random.default_rng(0).permutation(len(test))]  # so that a batch is a sample
    predicted, activity = estimator.predict(shuffled), {}
    for term in terms:
        if term.module_pattern:
            with term.ablated(estimator.network_):
                without = estimator.predict(shuffled)
        else:
            without = refit(dict(term.ablation_settings)).predict(shuffled)
        share, changed = estimator._probe.share(term), int(np.sum(without != predicted))
        is_retrained = not term.module_pattern
        activity[term.name] = {"share": share, "changed": changed, "retrained": is_retrained}
    return activity


def _predicts_jointly(estimator: Any, test: Examples) -> bool:
    """Whether a prediction depends on the other test examples, as after aligning on all of them."""
    rows = np.arange(len(test))[:: math.ceil(len(test) / _PROBE_EXAMPLES)]
    n_kept = len(rows) // 2
    if not n_kept:
        return False
    # The second batch has the same size and start, but repeats one example after that.
    batches = rows, np.where(np.arange(len(rows)) < n_kept, rows, rows[0]), rows
    with collect_warnings():
        first, other, again = (estimator.predict_proba(test[b])[:n_kept] for b in batches)
    is_repeatable = np.allclose(first, again, atol=_PROBE_TOLERANCE)
    return is_repeatable and not np.allclose(first, other, atol=_PROBE_TOLERANCE)


def _inference_cost(estimator: Any, example: Examples) -> dict[str, float]:
    """The best of three times from one raw example to its class, and the model's size."""
    cost, predict = {}, getattr(estimator, "predict", estimator.predict_proba)
    # A user's model may need several examples, which must not cost it its scores.
    with collect_warnings(), suppress(Exception):
        times = timeit.repeat(lambda: predict(example), number=1, repeat=3)
        cost["latency_seconds"] = min(times)
    if hasattr(estimator, "_count_parameters"):
        cost["parameters"] = estimator._count_parameters()
    return cost


def _tune(cell: Cell, train: Examples, test: Examples) -> dict[str, Any]:
    """The best settings on clean validation data, which are whole subjects if the test data are."""
    assert train.labels is not None
    assert train.subjects is not None
    assert test.subjects is not None
    tests_new_subjects = not np.isin(np.unique(test.subjects), train.subjects).any()
    groups = train.subjects if tests_new_subjects else None
    inner, held_out = inner_split(train.labels, groups, cell.seed)
    if not len(held_out):
        raise InputError("There are too few examples to set some aside. Drop --trials.")
    fitting, validation, truth = train[inner], train[held_out].unlabelled(), train.labels[held_out]

    def score(settings: dict[str, Any]) -> float:
        estimator = _fit(cell, _new_estimator(cell, settings), fitting, validation)
        predicted = estimator.classes_[estimator.predict_proba(validation).argmax(axis=1)]
        return scores(truth, predicted)[cell.table.metric]

    return best_settings(score, cell.model.search, cell.tuning_trials, cell.seed)


@contextmanager
def one_thread() -> Iterator[None]:
    """Sums round differently on more threads, and predictions must not depend on `--jobs`."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)
