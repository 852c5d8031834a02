"""The cost of PINNAC's physics, and of loading. Run it on an idle machine: ``nox -s speed``."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from physioprior import Beats, load_dataset
from physioprior.datasets.mitdb import MITDB, RECORDS
from physioprior.datasets.request import Request
from ratios import Ratio, median_seconds, peak_megabytes, report

BEATS, SAMPLES = 25_600, 200
_QUARTER = RECORDS[::4]


def epoch(**settings: Any) -> Callable[[], object]:
    """One epoch of the paper's MLP, with every batch a physics step."""
    # Imported here, so that the process that measures loading holds no torch.
    from physioprior.models.training.loop import Schedule, train
    from pinnac import PINNACClassifier
    from pinnac.tuned.objective import AugmentedObjective
    from pinnac.tuned.training_set import TrainingSet

    X = np.random.default_rng(0).standard_normal((BEATS, SAMPLES), np.float32)
    y = np.arange(BEATS) % 5
    model = PINNACClassifier(epochs=1, pretrain_epochs=0, device="cpu", **settings).fit(X, y)
    data = TrainingSet(Beats(X, labels=y), model.classes_, None)
    objective = AugmentedObjective(model, data, lambda _: data.beats.signals)
    schedule = Schedule(1, model.batch_size, model.learning_rate, model.weight_decay, cosine=True)
    return partial(train, model.network_, objective, schedule, verbose=False)


def load(folder: Path, records: tuple[str, ...]) -> int:
    warnings.simplefilter("ignore")
    return len(load_dataset("mitdb", folder, subjects=records))


def memory_of_loading(folder: Path) -> float:
    """The whole process's peak in MB."""
    return peak_megabytes(partial(load, folder, RECORDS))[1]


def physics_ratios() -> Iterator[Ratio]:
    tasks = epoch(), epoch(priors=()), epoch(lambda_fhn=0, lambda_ap=0), epoch(kernels="reference")
    ours, plain, pretraining, autograd = median_seconds(*tasks, rounds=7)
    yield Ratio("physics epoch vs the MLP without heads", ours, plain, "s", 0.5)
    yield Ratio("physics epoch vs a pre-training epoch", ours, pretraining, "s", 0.5)
    yield Ratio('physics epoch vs kernels="reference"', ours, autograd, "s", 1)


def loading_ratios(folder: Path) -> Iterator[Ratio]:
    tasks = (partial(load, folder, records) for records in (RECORDS, _QUARTER))
    whole, quarter = median_seconds(*tasks, rounds=3)
    yield Ratio("loading 48 records vs 4 times 12", whole, 4 * quarter, "s", 0.7)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak = pool.submit(memory_of_loading, folder).result()
    yield Ratio("peak memory of loading them vs 1 GB", peak, 1000, "MB", 1)


def main() -> bool:
    print(f"PINNAC, epochs of {BEATS} beats; a ratio of 0.5 is twice the peer's cost")
    held = report(physics_ratios())
    folder = MITDB.find(Request(None).search_folders())
    if folder is None or len(MITDB.available_records(folder)) < len(RECORDS):
        print("Loading was not measured: $PHYSIOPRIOR_DATA does not hold all of mitdb.")
        return held
    return report(loading_ratios(folder)) and held


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
