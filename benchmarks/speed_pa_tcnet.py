"""PA-TCNet's fused kernels against their peers. Run it on an idle machine: ``nox -s speed``."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mambapy.mamba import MambaBlock, MambaConfig
from numba.core import event

from pa_tcnet import PATCNet, PATCNetClassifier
from pa_tcnet.kernels import selective_scan
from pa_tcnet.paper.pgtc import REGIONS
from ratios import Ratio, median_seconds, peak_megabytes, report

BATCH, CHANNELS, SAMPLES = 64, 30, 1000
_ROI = [name for region in REGIONS.values() for name in region]
NAMES = _ROI + [f"E{number}" for number in range(CHANNELS - len(_ROI))]


def training_step(kernels: str) -> Callable[[], None]:
    network = PATCNet(CHANNELS, SAMPLES, kernels=kernels)
    optimiser = torch.optim.Adam(network.parameters(), weight_decay=0.001, fused=True)
    x, y = 10 * torch.randn(BATCH, CHANNELS, SAMPLES), torch.arange(BATCH) % 2

    def step() -> None:
        optimiser.zero_grad()
        F.cross_entropy(network(x), y).backward()
        optimiser.step()

    return step


def scans(features: int = 60, length: int = 125, states: int = 16) -> list[Callable[[], Any]]:
    """Ours and mamba.py's, forward and backward, each on contiguous inputs in its own layout."""
    u, delta = torch.randn(BATCH, features, length), torch.rand(BATCH, features, length)
    B, C = torch.randn(2, BATCH, states, length)
    A, D, d_y = -torch.rand(features, states), torch.randn(features), torch.randn_like(u)
    ours = [t.clone().requires_grad_() for t in (u, delta, A, B, C, D)]
    theirs = [(t.mT if t.ndim == 3 else t).contiguous().detach().requires_grad_() for t in ours]
    d_y_theirs = d_y.mT.contiguous()
    scan: Any = selective_scan
    peer = MambaBlock(MambaConfig(features // 2, n_layers=1)).selective_scan
    torch.testing.assert_close(scan(*ours), peer(*theirs).mT, rtol=1e-3, atol=1e-3)
    return [
        lambda: torch.autograd.grad(scan(*ours), ours, d_y),
        lambda: torch.autograd.grad(peer(*theirs), theirs, d_y_theirs),
    ]


def measure_fit(kernels: str) -> tuple[float, float, int]:
    """Seconds and extra peak MB of a fit, and how many functions this process compiled."""
    X = 10 * np.random.default_rng(0).standard_normal((3 * BATCH, CHANNELS, SAMPLES), np.float32)
    y = np.arange(len(X)) % 2

    def fit(source: int, target: int, epochs: int) -> None:
        model = PATCNetClassifier(sfreq=250, ch_names=NAMES, kernels=kernels, device="cpu")
        # Open gates, so that every adaptation step has a target gradient.
        model.set_params(epochs=epochs, warmup_epochs=epochs // 2, confidence=0, roi_floor=-1)
        model.fit(X[:source], y[:source], X_target=X[-target:])

    with event.install_recorder("numba:run_pass") as compilations:
        fit(2, 2, epochs=1)  # loads libraries and kernels, and is too small to hold memory
    started = time.perf_counter()
    before, peak = peak_megabytes(lambda: fit(2 * BATCH, BATCH, epochs=4))
    return time.perf_counter() - started, peak - before, len(compilations.buffer)


def in_new_process(kernels: str) -> tuple[float, float, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure_fit, kernels).result()


def main() -> bool:
    torch.manual_seed(0)
    compiler_passes = []

    def ratios() -> Iterator[Ratio]:
        ours, peer = median_seconds(training_step("auto"), training_step("reference"), rounds=5)
        yield Ratio('training step vs kernels="reference"', ours, peer, "s", 7)
        fused, plain = in_new_process("auto"), in_new_process("reference")
        compiler_passes.append(fused[2])
        yield Ratio('fit vs kernels="reference"', fused[0], plain[0], "s", 6)
        yield Ratio("extra peak memory of that fit", fused[1], plain[1], "MB", 3)
        ours, peer = median_seconds(*scans(), rounds=21, untimed=5)
        yield Ratio("scan vs mamba.py's parallel scan", 1e3 * ours, 1e3 * peer, "ms", 25)

    print(
        f"PA-TCNet, batches of {BATCH} x {CHANNELS} x {SAMPLES}, {torch.get_num_threads()} threads"
    )
    held = report(ratios())
    print(f"compiler passes in a second process: {compiler_passes[0]} (required: 0)")
    return held and compiler_passes == [0]


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
