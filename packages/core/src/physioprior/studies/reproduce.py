"""A study from end to end: data, cells, scores, and the result folder."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

from physioprior._utils.atomic import check_writable
from physioprior._utils.console import say, say_notes
from physioprior._utils.errors import collect_warnings, format_count, format_list
from physioprior.evaluation.predictions import Predictions
from physioprior.models.outputs import RESULT_FILES, check_outputs
from physioprior.studies.declarations import Study, Table
from physioprior.studies.reports.folder import Outcome, describe_data, first_cells, write_folder
from physioprior.studies.runs.cells import Cell, Failure
from physioprior.studies.runs.executors.base import Executor
from physioprior.studies.runs.executors.local import job_count
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import choose_dataset, choose_tables, plan_study
from physioprior.studies.runs.progress import without_repeats
from physioprior.studies.runs.runner import open_executor, run_cells


class CellsFailed(Exception):
    """``outcome`` is the report on the models that finished, if any did."""

    def __init__(self, failures: Mapping[Cell, Failure], outcome: Outcome | None) -> None:
        places: dict[str, dict[str, list[str]]] = {}
        for cell, failure in failures.items():
            places.setdefault(failure.cause, {}).setdefault(cell.model.name, []).append(cell.place)
        self.messages = [
            f"{format_list(by_model)}, testing "
            f"{format_list(dict.fromkeys(chain(*by_model.values())), 5)}: {cause}"
            for cause, by_model in places.items()
        ]
        self.outcome, self.is_input_error = (
            outcome,
            all(f.is_input_error for f in failures.values()),
        )
        super().__init__(*self.messages)


def reproduce(study: Study, options: Options, command: str = "") -> Outcome:
    dataset = choose_dataset(study, options)
    out = options.out or Path("results") / f"{study.name}-{dataset}"
    return run_study(study, replace(options, dataset=dataset, out=out), command)


def run_study(study: Study, options: Options, command: str, notes: Sequence[str] = ()) -> Outcome:
    """``options`` has its data set and its folder set."""
    assert options.out is not None
    assert options.dataset is not None
    options.check()
    if options.out.is_dir():
        files = ((options.out / name, kind) for name, kind in RESULT_FILES.items())
        check_outputs(files, overwrite=options.overwrite)
    with collect_warnings() as table_notes:
        tables = choose_tables(study, options, options.dataset)
    with closing(open_executor(options.scheduler)) as executor:
        return _run_tables(study, tables, executor, options, command, [*notes, *table_notes])


def _run_tables(
    study: Study,
    tables: list[Table],
    executor: Executor,
    options: Options,
    command: str,
    notes: list[str],
) -> Outcome:
    assert options.out is not None
    assert options.dataset is not None
    out, dataset = options.out, options.dataset
    modules = {type(model.estimator).__module__ for table in tables for model in table.models}
    packages = [
        study.name,
        *sorted({module.partition(".")[0].replace("_", "-") for module in modules}),
    ]
    with collect_warnings() as planning_notes:
        first = executor.machines(options.device, packages)[0]
        options = _completed(options, first["device"])
        cells = plan_study(study, tables, options, first["context"])
    notes = [*notes, *planning_notes]
    for name, cell in first_cells(cells).items():
        data = describe_data(dataset, cell)
        subjects = format_count(len(data["subjects"]), "subject")
        say(f"{name}, on {data['dataset']}: {data['shape']}; {subjects}.")
    say_notes(notes)

    check_writable(out / "predictions")
    outcomes = run_cells(cells, out / "predictions", options.jobs or 1, executor)
    failures = {
        c: result for c, result in zip(cells, outcomes, strict=True) if isinstance(result, Failure)
    }
    # A mean over the folds that happened to finish would be a wrong table.
    broken = dict.fromkeys((cell.table.name, cell.model.name) for cell in failures)
    finished = {
        cell: result
        for cell, result in zip(cells, outcomes, strict=True)
        if isinstance(result, Predictions) and (cell.table.name, cell.model.name) not in broken
    }
    later = without_repeats(
        f"{result.model}: {n}" for result in finished.values() for n in result.notes
    )
    later += [
        f"{model} is left out of {table}, since cells of it failed." for table, model in broken
    ]
    outcome = None
    if finished:
        say_notes(later)
        machines = executor.machines(options.device, packages)  # with those that joined meanwhile
        outcome = write_folder(study, options, command, finished, [*notes, *later], machines)
    if failures or outcome is None:
        raise CellsFailed(failures, outcome)
    return outcome


def _completed(options: Options, device: str) -> Options:
    """With their defaults filled in."""
    jobs = job_count(options.jobs, has_gpu=device != "cpu")
    if jobs < (options.jobs or 0) and options.scheduler is None:
        warnings.warn(f"--jobs is cut to the {format_count(jobs, 'core')} here.", stacklevel=2)
    return replace(options, device=device, jobs=jobs)
