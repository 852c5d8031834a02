"""Running the cells that a folder does not hold yet."""

from collections.abc import Sequence
from pathlib import Path

from joblib import Parallel, delayed, parallel_config

from physioprior.recordings.trials import Trials
from physioprior.studies.cells import Cell, run_cell
from physioprior.studies.predictions import Predictions
from physioprior.studies.progress import Progress, say


def run_cells(cells: Sequence[Cell], data: Trials, folder: Path, jobs: int) -> list[Predictions]:
    """Return every cell's predictions, in order. Each is written as soon as it is finished."""
    paths = {cell.key: folder / cell.file_name for cell in cells}
    stored = (Predictions.read(path) for path in paths.values())
    done = {result.key: result for result in stored if result and result.key in paths}
    # Fold by fold, so that every model is timed early and any refusal comes at once.
    waiting = sorted((cell for cell in cells if cell.key not in done), key=lambda c: c.number)
    if done:
        say(f"Reusing {len(done)} of {len(cells)} cells from {folder}.")
    if waiting:
        jobs = min(jobs, len(waiting))
        with (
            Progress([cell.model for cell in waiting], jobs) as progress,
            parallel_config("loky", inner_max_num_threads=1),
        ):
            pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
            for result in pool(delayed(run_cell)(cell, data) for cell in waiting):
                result.write(paths[result.key])
                done[result.key] = result
                progress.finished(result.model, result.subject, result.seconds)
    return [done[cell.key] for cell in cells]
