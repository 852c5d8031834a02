"""Running the cells that a result folder does not hold yet."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Protocol

from physioprior._utils.console import log
from physioprior._utils.errors import import_extra
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.predictions import Predictions, group_by
from physioprior.studies.runs.cell_files import read_predictions, write_predictions
from physioprior.studies.runs.cells import KEY_LENGTH, Cell, CellResults
from physioprior.studies.runs.executors.local import LocalExecutor
from physioprior.studies.runs.failures import Failure
from physioprior.studies.runs.progress import Progress


class Executor(Protocol):
    def machines(self, device: str, packages: list[str]) -> list[dict[str, Any]]:
        """Each machine or worker, as `provenance.describe_machine` describes it."""

    def n_workers(self, jobs: int) -> int:
        """How many cells run at once."""

    def run(self, cells: Sequence[Cell], jobs: int) -> CellResults:
        """Each cell with its result, in the order in which they finish."""

    def close(self) -> None: ...


def open_executor(scheduler: str | None) -> Executor:
    if scheduler is None:
        return LocalExecutor()
    cluster = import_extra("physioprior.studies.runs.executors.cluster", "cluster")
    return cluster.ClusterExecutor(scheduler)


def run_cells(
    cells: Sequence[Cell], folder: Path, jobs: int, executor: Executor
) -> tuple[dict[Cell, Predictions], dict[Cell, Failure]]:
    """The finished and the failed cells, in order. Each is written as soon as it finishes."""
    by_key = group_by(cells, lambda cell: cell.key)
    done, failed = _reuse_stored(by_key, folder), dict[str, Failure]()
    if done:
        log(f"Reusing {sum(len(by_key[key]) for key in done)} of {len(cells)} cells from {folder}.")

    if waiting := [same_key[0] for key, same_key in by_key.items() if key not in done]:
        waiting.sort(key=lambda cell: cell.fold_number)  # so that every model is timed early
        jobs = min(jobs, len(waiting))
        names_table = len({cell.table.name for cell in cells}) > 1
        labels = {cell: _progress_label(cell, names_table) for cell in waiting}
        progress = Progress(list(labels.values()), executor.n_workers(jobs))
        with progress, closing(executor.run(waiting, jobs)) as results:
            for cell, result in results:
                if isinstance(result, Failure):
                    failed[cell.key], seconds = result, None
                else:
                    _write(result, by_key[cell.key], folder)
                    done[cell.key], seconds = result, result.seconds - result.cost["shared_seconds"]
                progress.advance(labels[cell], cell.fold_name, seconds)
    finished = {cell: cell.adopt(done[cell.key]) for cell in cells if cell.key in done}
    return finished, {cell: failed[cell.key] for cell in cells if cell.key in failed}


def _progress_label(cell: Cell, names_table: bool) -> str:
    """The cell's model, with its table and variant where there are several."""
    table, condition = cell.table, cell.table.conditions[0]
    parts = [table.name, cell.model.name] if names_table else [cell.model.name]
    parts += [table.protocol] if table.other_protocols else []
    parts += [] if cell.fold.calibration_splits or condition == CLEAN else [condition]
    return ", ".join(parts)


def _reuse_stored(by_key: dict[str, list[Cell]], folder: Path) -> dict[str, Predictions]:
    """The folder's intact predictions by key. They are copied to the other cells with that key."""
    short_keys = {key[:KEY_LENGTH] for key in by_key}
    paths = [path for path in folder.glob("*.json") if path.stem[-KEY_LENGTH:] in short_keys]
    stored = {path.name: read_predictions(path) for path in paths}
    intact = {name: result for name, result in stored.items() if result and result.key in by_key}
    done = {result.key: result for result in intact.values()}
    for key, result in done.items():
        _write(result, [cell for cell in by_key[key] if cell.file_name not in intact], folder)
    return done


def _write(result: Predictions, cells: Sequence[Cell], folder: Path) -> None:
    for cell in cells:
        write_predictions(cell.adopt(result), folder / cell.file_name)
