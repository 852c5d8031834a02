"""Whole fits of ten epochs on one core, against the reference kernels and braindecode."""

import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from physioprior.studies.baselines.convnets import ConvNetClassifier, from_braindecode
from physioprior.studies.runs.cells import one_thread
from ratios import Median, Ratio, median_seconds, peak_megabytes, report
from workloads import MOTOR_IMAGERY, PAPERS, STRESS

EPOCHS = 10
# The lowest ratio that passes, and the rounds. PA-TCNet's reference takes most of a minute.
_LIMITS = {
    "pa-tcnet": (11.0, 1),
    "snn-mi": (4.5, 3),
    "neurograph-tsc": (2.0, 3),
    "neurophysnet": (2.6, 3),
    "pinnac": (1.7, 3),
}


class BraindecodeClassifier(ConvNetClassifier):
    """braindecode's own EEGNet in our training loop."""

    _architectures = {  # noqa: RUF012 - as in the base class
        "eegnet": replace(
            ConvNetClassifier._architectures["eegnet"],
            build=from_braindecode("EEGNet", batch_norm_momentum=0.1),
        )
    }


def fit(model: Any, examples: Any, epochs: int = EPOCHS) -> None:
    model.set_params(epochs=epochs, device="cpu").fit(examples, examples.labels)


def compare_fits(
    name: str, models: list[Any], examples: Any, required: float, rounds: int
) -> Ratio:
    for model in models:  # loads the libraries and the kernels
        fit(model, examples[np.random.default_rng(0).permutation(len(examples))[:24]], epochs=1)
    ours, peer = (partial(fit, model, examples) for model in models)
    # Ours is short, so one busy moment could decide it: it runs before and after the peer.
    before, theirs, after = median_seconds(ours, peer, ours, rounds=rounds, untimed=0)
    both = Median((a + b) / 2 for a, b in zip(before.rounds, after.rounds, strict=True))
    return Ratio(name, both, theirs, "s", required)


def memory_of_single_samples() -> float:
    """The process's peak in MB while NeuroGraph-TSC takes one sample per step, as published."""
    model = PAPERS["neurograph-tsc"][0](patch=1, patience=None)
    return peak_megabytes(partial(fit, model, STRESS.noise(), epochs=1))[1]


def ratios() -> Iterator[Ratio]:
    for name, (kind, recordings) in PAPERS.items():
        models = [kind(kernels=kernels) for kernels in ("auto", "reference")]
        yield compare_fits(
            f'{name} vs kernels="reference"', models, recordings.load(), *_LIMITS[name]
        )
    models = [ConvNetClassifier(), BraindecodeClassifier()]
    yield compare_fits("our EEGNet vs braindecode's", models, MOTOR_IMAGERY.load(), 2, rounds=3)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak = pool.submit(memory_of_single_samples).result()
    yield Ratio("neurograph-tsc's peak, patch=1, vs 4 GB", peak, 4000, "MB", 1)


if __name__ == "__main__":
    print(f"Fits of {EPOCHS} epochs, on one core")
    with one_thread():
        sys.exit(0 if report(ratios()) else 1)
