"""A study from end to end: data, cells, scores, and the result folder."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import loky
import torch

from physioprior.atomic import check_writable
from physioprior.console import say, say_notes
from physioprior.errors import check_choice, check_number, collected_notes, counted, listing
from physioprior.evaluation.predictions import Predictions
from physioprior.learning.devices import resolve_device
from physioprior.reports.folder import Outcome, describe_data, first_cells, write_folder
from physioprior.runs import provenance
from physioprior.runs.cells import Cell
from physioprior.runs.options import Options
from physioprior.runs.planning import choose_dataset, choose_tables, plan_study
from physioprior.runs.pools import Failure
from physioprior.runs.progress import without_repeats
from physioprior.runs.runner import run_cells
from physioprior.study import BUDGETS, Study

_MOST_DEFAULT_JOBS = 8  # each process holds torch and its own preprocessed copy of the data
_MOST_SEEDS = 1000


class CellsFailed(Exception):
    """``outcome`` is the report on the models that finished, if any did."""

    def __init__(self, failures: Mapping[Cell, Failure], outcome: Outcome | None) -> None:
        places: dict[str, dict[str, list[str]]] = {}
        for cell, failure in failures.items():
            places.setdefault(failure.cause, {}).setdefault(cell.model.name, []).append(cell.place)
        self.messages = [
            f"{listing(own)}, testing {listing(dict.fromkeys(chain(*own.values())), 5)}: {cause}"
            for cause, own in places.items()
        ]
        self.outcome, self.is_mistake = outcome, all(f.is_mistake for f in failures.values())
        super().__init__(*self.messages)


def reproduce(study: Study, options: Options, command: str = "") -> Outcome:
    dataset = choose_dataset(study, options)
    out = options.out or Path("results") / f"{study.name}-{dataset}"
    return run_study(study, replace(options, dataset=dataset, out=out), command)


def run_study(study: Study, options: Options, command: str, notes: Sequence[str] = ()) -> Outcome:
    """``options`` has its data set and its folder set."""
    assert options.out is not None
    assert options.dataset is not None
    out, dataset = options.out, options.dataset
    with collected_notes() as planning_notes:
        options = _completed(options)
        tables = choose_tables(study, options, dataset)
        cells = plan_study(study, tables, options, json.dumps(provenance.versions()))
    notes = [*notes, *planning_notes]
    for name, cell in first_cells(cells).items():
        data = describe_data(dataset, cell)
        subjects = counted(len(data["subjects"]), "subject")
        say(f"{name}, on {data['dataset']}: {data['shape']}; {subjects}.")
    say_notes(notes)

    check_writable(out / "predictions")
    outcomes = run_cells(cells, out / "predictions", options.jobs or 1, options.scheduler)
    failures = {c: own for c, own in zip(cells, outcomes, strict=True) if isinstance(own, Failure)}
    # A mean over the folds that happened to finish would be a wrong table.
    broken = dict.fromkeys((cell.table.name, cell.model.name) for cell in failures)
    finished = {
        cell: own
        for cell, own in zip(cells, outcomes, strict=True)
        if isinstance(own, Predictions) and (cell.table.name, cell.model.name) not in broken
    }
    later = without_repeats(f"{own.model}: {n}" for own in finished.values() for n in own.notes)
    later += [
        f"{model} is left out of {table}, since cells of it failed." for table, model in broken
    ]
    outcome = None
    if finished:
        say_notes(later)
        outcome = write_folder(study, options, command, finished, [*notes, *later])
    if failures or outcome is None:
        raise CellsFailed(failures, outcome)
    return outcome


def _completed(options: Options) -> Options:
    """The options, checked and with their defaults filled in."""
    check_choice("budget", options.budget, BUDGETS)
    check_number("--seed", options.seed, 0, 2**32 - 1, whole=True)
    check_number("--seeds", options.seeds, 1, min(_MOST_SEEDS, 2**32 - options.seed), whole=True)
    check_number("--trials", options.trials, 0, whole=True)
    is_remote_gpu = options.scheduler is not None and options.device == "cuda"
    device = torch.device("cuda") if is_remote_gpu else resolve_device(options.device)
    jobs, cores = options.jobs, loky.cpu_count()
    if jobs is None:
        jobs = min(cores, _MOST_DEFAULT_JOBS) if device.type == "cpu" else 1
    check_number("--jobs", jobs, 1, whole=True)
    if jobs > cores:
        warnings.warn(f"--jobs is cut to the {counted(cores, 'core')} here.", stacklevel=2)
    return replace(options, device=str(device), jobs=min(jobs, cores))
