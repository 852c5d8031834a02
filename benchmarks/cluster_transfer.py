"""Run a study of over 4 GiB on a local Dask cluster, and count what crosses the network.

It needs 20 GB of memory, and nothing else on the loopback interface of a Linux machine.
"""

import importlib
import json
import os
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil
from distributed import LocalCluster
from sklearn.base import BaseEstimator

from physioprior import Trials
from physioprior.studies.declarations import Model, Study, Table
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs.options import Options

SAMPLES, WORKERS = 230_000, 2


class Even(BaseEstimator):
    def fit(self, X: Any, y: Any) -> Self:
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X: Any) -> Any:
        return np.full((len(X), 2), 0.5)


@cache
def long_signals() -> Any:
    return np.random.default_rng(0).random((320, 15, SAMPLES), np.float32)


def lengthened(trials: Trials) -> Trials:
    return replace(trials, signals=long_signals())


def main() -> None:
    signals = long_signals()
    models = [Model("even", Even(), "")]
    tables = [Table(name, name, "subject-kfold", models, select=lengthened) for name in "ab"]
    study = Study("large", "Large", "", "simulated", tables, None, most_per_class={"quick": 2})
    os.environ["PYTHONPATH"] = str(Path(__file__).parent)
    with (
        LocalCluster(
            n_workers=WORKERS, threads_per_worker=1, memory_limit=0, dashboard_address=None
        ) as cluster,
        tempfile.TemporaryDirectory() as out,
    ):
        before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
        reproduce(
            study, Options(tables=["all"], scheduler=cluster.scheduler_address, out=Path(out))
        )
        sent = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before
        print(json.dumps(json.loads(Path(out, "run.json").read_text())["workers"], indent=1))
    copies = sent / signals.nbytes
    print(f"{signals.nbytes / 2**30:.2f} GiB of signals crossed the network {copies:.2f} times")
    sys.exit(0 if copies < 1.05 * (1 + WORKERS) else "that is more than once for each process")


if __name__ == "__main__":
    importlib.import_module("cluster_transfer").main()  # by a name that the workers can import
