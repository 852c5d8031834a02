"""Running the cells that a folder does not hold yet."""

from collections.abc import Sequence
from pathlib import Path

from joblib import Parallel, delayed, parallel_config

from physioprior.studies.cells import KEY_LENGTH, Cell, run_cell
from physioprior.studies.predictions import Predictions
from physioprior.studies.progress import Progress, say


def run_cells(cells: Sequence[Cell], folder: Path, jobs: int) -> list[Predictions]:
    """Return every cell's predictions, in order. Each is written as soon as it is finished."""
    alike: dict[str, list[Cell]] = {}
    for cell in cells:
        alike.setdefault(cell.key, []).append(cell)
    done = _stored(alike, folder)
    if done:
        say(f"Reusing {sum(len(alike[key]) for key in done)} of {len(cells)} cells from {folder}.")

    # Fold by fold, so that every model is timed early and any refusal comes at once.
    waiting = sorted((own[0] for k, own in alike.items() if k not in done), key=lambda c: c.number)
    if waiting:
        jobs = min(jobs, len(waiting))
        several = len({cell.table.name for cell in cells}) > 1
        rows = {c.key: f"{c.table.name}, " * several + c.row for c in waiting}
        with (
            Progress(list(rows.values()), jobs) as progress,
            parallel_config("loky", inner_max_num_threads=1),
        ):
            pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
            for result in pool(delayed(run_cell)(cell) for cell in waiting):
                _write(result, alike[result.key], folder)
                done[result.key] = result
                progress.finished(rows[result.key], alike[result.key][0].place, result.seconds)
    return [cell.adopt(done[cell.key]) for cell in cells]


def _stored(alike: dict[str, list[Cell]], folder: Path) -> dict[str, Predictions]:
    """The folder's predictions by key, under whichever table's name they were written."""
    keys = {key[:KEY_LENGTH]: key for key in alike}
    read = {
        p.name: Predictions.read(p) for p in folder.glob("*.json") if p.stem[-KEY_LENGTH:] in keys
    }
    whole = {name: result for name, result in read.items() if result and result.key in alike}
    done = {result.key: result for result in whole.values()}
    for key, result in done.items():
        _write(result, [cell for cell in alike[key] if cell.file_name not in whole], folder)
    return done


def _write(result: Predictions, cells: Sequence[Cell], folder: Path) -> None:
    for cell in cells:
        cell.adopt(result).write(folder / cell.file_name)
