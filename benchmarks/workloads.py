"""What the benchmarks train: each paper's model, at the paper's settings, on a few subjects."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch

from neurograph_tsc import NeuroGraphClassifier
from neurophysnet import NeuroPhysNetClassifier
from pa_tcnet import PATCNetClassifier
from physioprior import Beats, InputError, Trials, load_dataset
from physioprior.datasets import DATASETS
from physioprior.datasets.request import Request
from physioprior.datasets.sam40 import CHANNELS
from physioprior.models.training import loop
from pinnac import PINNACClassifier
from snn_mi import SNNClassifier


@dataclass(frozen=True)
class Recordings:
    dataset: str
    subjects: tuple[int, ...]
    shape: tuple[int, ...]  # these two describe the noise that stands in for absent recordings
    sfreq: float

    def load(self, folder: Path | None = None) -> Any:
        return _load(self, folder)

    def noise(self) -> Any:
        signals = 10 * np.random.default_rng(0).standard_normal(self.shape, np.float32)
        labels = np.arange(len(signals)) % 2
        if signals.ndim == 2:
            return Beats(signals, self.sfreq, labels=labels)
        names = CHANNELS if self.dataset == "sam40" else None
        return Trials(signals, self.sfreq, names, labels=labels)


def is_present(dataset: str, folder: Path | None = None) -> bool:
    try:
        next(iter(DATASETS[dataset].values())).locate(Request(folder, allow_download=False))
    except InputError:
        return False
    return True


@cache
def _load(recordings: Recordings, folder: Path | None) -> Any:
    if not is_present(recordings.dataset, folder):
        print(f"{recordings.dataset} is absent, so noise of its shape stands in.")
        return recordings.noise()
    with warnings.catch_warnings(action="ignore"):
        return load_dataset(recordings.dataset, folder, subjects=recordings.subjects)


MOTOR_IMAGERY = Recordings("physionet-mi", (1, 2, 3, 4), (180, 21, 640), 160)
STRESS = Recordings("sam40", (1, 2, 3, 4), (48, 32, 3200), 128)
HEARTBEATS = Recordings("mitdb", (100, 106, 109, 118, 200), (11702, 200), 360)

PAPERS: dict[str, tuple[Any, Recordings]] = {
    "pa-tcnet": (PATCNetClassifier, MOTOR_IMAGERY),
    "snn-mi": (SNNClassifier, MOTOR_IMAGERY),
    "neurograph-tsc": (NeuroGraphClassifier, STRESS),
    "neurophysnet": (NeuroPhysNetClassifier, MOTOR_IMAGERY),
    "pinnac": (PINNACClassifier, HEARTBEATS),
}


def training_epoch(
    paper: str, examples: Any, kernels: str, device: str = "cpu"
) -> tuple[Callable[[], object], int]:
    """One epoch of a paper's whole loss and optimiser, without preprocessing; and its steps."""
    model = PAPERS[paper][0](epochs=1, kernels=kernels, device=device)
    if "patience" in model.get_params():
        model.set_params(patience=None)
    with mock.patch.object(loop, "train", wraps=loop.train) as train:
        model.fit(examples, examples.labels)
    network, objective, schedule, _ = train.call_args.args
    n_steps = len(
        loop.shuffled_batches(len(objective.targets), schedule.batch_size, torch.device("cpu"))
    )
    return partial(loop.train, network.to(device), objective, schedule, False), n_steps
