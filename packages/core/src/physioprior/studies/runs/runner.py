"""Running the cells that a folder does not hold yet."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from physioprior._utils.console import say
from physioprior._utils.errors import import_extra
from physioprior.evaluation.predictions import Predictions
from physioprior.studies.runs.cell_files import read_predictions, write_predictions
from physioprior.studies.runs.cells import KEY_LENGTH, Cell, Failure
from physioprior.studies.runs.executors.base import Executor
from physioprior.studies.runs.executors.local import LocalExecutor
from physioprior.studies.runs.progress import Progress


def open_executor(scheduler: str | None) -> Executor:
    if scheduler is None:
        return LocalExecutor()
    return import_extra("physioprior.studies.runs.executors.cluster", "cluster").ClusterExecutor(
        scheduler
    )


def run_cells(
    cells: Sequence[Cell], folder: Path, jobs: int, executor: Executor
) -> list[Predictions | Failure]:
    """Return every cell's outcome, in order. Predictions are written as soon as they are there."""
    alike: dict[str, list[Cell]] = {}
    for cell in cells:
        alike.setdefault(cell.key, []).append(cell)
    done: dict[str, Predictions | Failure] = {**_stored(alike, folder)}
    if done:
        say(f"Reusing {sum(len(alike[key]) for key in done)} of {len(cells)} cells from {folder}.")

    # Fold by fold, so that every model is timed early.
    waiting = sorted(
        (same_key[0] for k, same_key in alike.items() if k not in done), key=lambda c: c.number
    )
    jobs = min(jobs, len(waiting))
    if waiting:
        several = len({cell.table.name for cell in cells}) > 1
        rows = {c.key: f"{c.table.name}, " * several + c.row for c in waiting}
        with (
            Progress(list(rows.values()), executor.n_workers(jobs)) as progress,
            closing(executor.run(waiting, jobs)) as run,
        ):
            for cell, outcome in run:
                done[cell.key] = outcome
                if isinstance(outcome, Failure):
                    progress.failed(rows[cell.key], cell.place)
                    continue
                _write(outcome, alike[cell.key], folder)
                spent = outcome.seconds - outcome.cost["shared_seconds"]
                progress.finished(rows[cell.key], cell.place, spent)
    outcomes = [(cell, done[cell.key]) for cell in cells]
    return [
        result if isinstance(result, Failure) else cell.adopt(result) for cell, result in outcomes
    ]


def _stored(alike: dict[str, list[Cell]], folder: Path) -> dict[str, Predictions]:
    """The folder's predictions by key, under whichever table's name they were written."""
    keys = {key[:KEY_LENGTH]: key for key in alike}
    read = {
        p.name: read_predictions(p) for p in folder.glob("*.json") if p.stem[-KEY_LENGTH:] in keys
    }
    whole = {name: result for name, result in read.items() if result and result.key in alike}
    done = {result.key: result for result in whole.values()}
    for key, result in done.items():
        _write(result, [cell for cell in alike[key] if cell.file_name not in whole], folder)
    return done


def _write(result: Predictions, cells: Sequence[Cell], folder: Path) -> None:
    for cell in cells:
        write_predictions(cell.adopt(result), folder / cell.file_name)
