"""Graph attention, and the memory of the literal model. Run it on an idle machine."""

import multiprocessing
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import torch

from neurograph_tsc import NeuroGraph, NeuroGraphClassifier
from neurograph_tsc.paper import graphs
from physioprior.datasets.sam40 import CHANNELS
from physioprior.signals.positions import standard_positions
from ratios import Ratio, median_seconds, peak_megabytes, report

TRIALS, STEPS, PATCH = 16, 100, 32


def forward_backward(kernels: str) -> Callable[[], object]:
    """The network's whole attention layer, on its default graph of SAM-40's electrodes."""
    positions = np.array([standard_positions()[name] for name in CHANNELS])
    adjacency = graphs.adjacency_from_positions(positions, NeuroGraphClassifier().neighbours)
    network = NeuroGraph(torch.tensor(adjacency), kernels=kernels)
    layer, edges = network.attention, network.edges
    x = torch.randn(TRIALS * STEPS, len(CHANNELS), PATCH)
    upstream = [torch.randn(out.shape) for out in layer(x, edges)]
    return lambda: torch.autograd.grad(layer(x, edges), list(layer.parameters()), upstream)


def memory_of_single_samples() -> float:
    """The whole process's peak in MB, over three steps on trials of 25 s."""
    X = np.random.default_rng(0).normal(0, 10, (3 * TRIALS, len(CHANNELS), STEPS * PATCH))
    model = NeuroGraphClassifier(
        sfreq=128, ch_names=CHANNELS, patch=1, epochs=1, patience=None, device="cpu"
    )
    return peak_megabytes(partial(model.fit, X, np.arange(len(X)) % 4))[1]


def ratios() -> Iterator[Ratio]:
    ours, peer = median_seconds(
        forward_backward("auto"), forward_backward("reference"), rounds=15, untimed=5
    )
    yield Ratio("attention vs GATConv", 1e3 * ours, 1e3 * peer, "ms", 8)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak = pool.submit(memory_of_single_samples).result()
    yield Ratio("peak memory with patch=1 vs 4 GB", peak, 4000, "MB", 1)


if __name__ == "__main__":
    torch.manual_seed(0)
    print(f"NeuroGraph-TSC, on {torch.get_num_threads()} threads")
    sys.exit(0 if report(ratios()) else 1)
