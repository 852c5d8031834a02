"""Running a study from end to end: data, cells, scores, and the result folder."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

from physioprior._utils.atomic import check_writable
from physioprior._utils.console import log, log_notes
from physioprior._utils.errors import collect_warnings, format_count, format_list
from physioprior.evaluation.predictions import Predictions, group_by
from physioprior.models.outputs import RESULT_FILES, check_outputs
from physioprior.studies.declarations import Study, Table
from physioprior.studies.reports.folder import StudyResult, write_folder
from physioprior.studies.reports.record import describe_run, describe_tables
from physioprior.studies.runs.cells import Cell
from physioprior.studies.runs.executors.local import job_count
from physioprior.studies.runs.failures import Failure
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_study
from physioprior.studies.runs.progress import merge_similar_notes
from physioprior.studies.runs.runner import open_executor, run_cells
from physioprior.studies.selection import choose_dataset, choose_tables


class CellsFailed(Exception):
    """`outcome` is the report on the models that finished, if any did."""

    def __init__(self, failures: Mapping[Cell, Failure], outcome: StudyResult | None) -> None:
        self.outcome = outcome
        self.is_input_error = all(failure.is_input_error for failure in failures.values())
        self.messages = []
        for cause, cells in group_by(failures, lambda cell: failures[cell].cause).items():
            models = group_by(cells, lambda cell: cell.model.name)
            folds = dict.fromkeys(cell.fold_name for cell in chain(*models.values()))
            self.messages.append(f"{format_list(models)}, testing {format_list(folds, 5)}: {cause}")
        super().__init__(*self.messages)


def reproduce(study: Study, options: Options, command: str = "") -> StudyResult:
    dataset = choose_dataset(study, options)
    out = options.out or Path("results") / f"{study.name}-{dataset}"
    return run_study(study, replace(options, dataset=dataset, out=out), command)


def run_study(
    study: Study, options: Options, command: str, notes: Sequence[str] = ()
) -> StudyResult:
    """`options` has its data set and its folder set."""
    assert options.out is not None
    assert options.dataset is not None
    out, dataset = options.out, options.dataset
    options.check()
    if out.is_dir():
        files = ((out / name, kind) for name, kind in RESULT_FILES.items())
        check_outputs(files, overwrite=options.overwrite)
    with collect_warnings() as table_notes:
        tables = choose_tables(study, options, dataset)
    packages = [study.name, *_estimator_packages(tables)]

    with closing(open_executor(options.scheduler)) as executor:
        with collect_warnings() as planning_notes:
            machine = executor.machines(options.device, packages)[0]
            options = _set_device_and_jobs(options, machine["device"])
            cells = plan_study(study, tables, options, machine["library_versions"])
        for name, data in describe_tables(dataset, cells).items():
            subjects = format_count(len(data["subjects"]), "subject")
            log(f"{name}, on {data['dataset']}: {data['shape']}; {subjects}.")
        notes = [*notes, *table_notes, *planning_notes]
        log_notes(notes)

        check_writable(out / "predictions")
        finished, failures = run_cells(cells, out / "predictions", options.jobs or 1, executor)
        finished, cell_notes = _complete_models(finished, failures)
        if not finished:
            raise CellsFailed(failures, None)
        log_notes(cell_notes)
        machines = executor.machines(options.device, packages)  # with those that joined meanwhile
        run = describe_run(study, options, command, finished, [*notes, *cell_notes], machines)
        outcome = write_folder(study, options, run, list(finished.values()), cells)
    if failures:
        raise CellsFailed(failures, outcome)
    return outcome


def _estimator_packages(tables: Sequence[Table]) -> list[str]:
    modules = {
        type(model.estimator).__module__
        for table in tables
        for model in table.models
        if not model.origin
    }
    return sorted({module.partition(".")[0].replace("_", "-") for module in modules})


def _set_device_and_jobs(options: Options, device: str) -> Options:
    jobs = job_count(options.jobs, has_gpu=device != "cpu")
    if jobs < (options.jobs or 0) and options.scheduler is None:
        warnings.warn(f"--jobs is cut to the {format_count(jobs, 'core')} here.", stacklevel=2)
    return replace(options, device=device, jobs=jobs)


def _complete_models(
    finished: dict[Cell, Predictions], failures: Mapping[Cell, Failure]
) -> tuple[dict[Cell, Predictions], list[str]]:
    """The cells of the models that finished every fold of a table, and the notes on the run.

    A mean over only the folds that happened to finish would be misleading.
    """
    failed = dict.fromkeys((cell.table.name, cell.model.name) for cell in failures)
    kept = {cell: r for cell, r in finished.items() if (r.table, r.model) not in failed}
    notes = merge_similar_notes(f"{r.model}: {note}" for r in kept.values() for note in r.notes)
    joint = dict.fromkeys(result.model for result in kept.values() if result.predicts_jointly)
    notes += [
        f"{name} is marked †: its predictions depend on the other test examples." for name in joint
    ]
    notes += [f"{name} is left out of {table}, since cells of it failed." for table, name in failed]
    return kept, notes
