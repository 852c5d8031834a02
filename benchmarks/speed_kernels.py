"""Kernels against other libraries, forward and backward on one core, at the models' shapes."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import torch
from mambapy.mamba import MambaBlock, MambaConfig
from spd_learn.models import TensorCSPNet as LibraryNet
from torch import Tensor, nn

from neurograph_tsc import NeuroGraphClassifier
from neurophysnet.paper.filter_bank import BANDS, SFREQ, FilterBank, filter_into_bands
from neurophysnet.paper.tensor_cspnet import N_FEATURES, TensorCSPNet
from pa_tcnet.kernels import selective_scan
from physioprior.signals.processing.filters import Preprocessing
from physioprior.studies.runs.cells import one_thread
from ratios import Ratio, median_seconds, report
from snn_mi.kernels import lif, lif_reference
from workloads import MOTOR_IMAGERY, STRESS

BATCH = 64
Task = Callable[[], object]


def forward_backward(function: Callable[[], Any], leaves: Sequence[Tensor]) -> Task:
    outputs = function()
    upstream = [torch.randn_like(y) for y in (outputs if isinstance(outputs, tuple) else [outputs])]
    return lambda: torch.autograd.grad(function(), leaves, upstream, allow_unused=True)


def scans(length: int, features: int = 60, states: int = 16) -> list[Task]:
    """Ours and mamba.py's, each on contiguous inputs in its own layout."""
    u, delta = torch.randn(BATCH, features, length), torch.rand(BATCH, features, length)
    B, C = torch.randn(2, BATCH, states, length)
    A, D = -torch.rand(features, states), torch.randn(features)
    ours: list[Any] = [t.clone().requires_grad_() for t in (u, delta, A, B, C, D)]
    theirs = [(t.mT if t.ndim == 3 else t).contiguous().detach().requires_grad_() for t in ours]
    peer = MambaBlock(MambaConfig(features // 2, n_layers=1)).selective_scan
    torch.testing.assert_close(selective_scan(*ours), peer(*theirs).mT, rtol=1e-3, atol=1e-3)
    pairs = (selective_scan, ours), (peer, theirs)
    return [forward_backward(partial(scan, *inputs), inputs) for scan, inputs in pairs]


def neurons(shape: tuple[int, ...]) -> list[Task]:
    current = torch.randn(shape, requires_grad=True)
    return [
        forward_backward(partial(f, current, 0.5, 1.0), [current]) for f in (lif, lif_reference)
    ]


def attention_layers() -> list[Task]:
    trials, tasks = STRESS.load()[:16], []
    for kernels in ("auto", "reference"):
        model = NeuroGraphClassifier(epochs=1, patience=None, device="cpu", kernels=kernels)
        network: Any = model.fit(trials, trials.labels).network_
        layer = partial(network.attention, torch.randn(trials.shape), network.edges)
        tasks.append(forward_backward(layer, list(network.attention.parameters())))
    return tasks


def covariance_branches() -> list[Task]:
    """spd_learn's includes the covariances, which we compute once for each trial."""
    trials = MOTOR_IMAGERY.load()[:BATCH]
    signals, channels = (
        Preprocessing(None, SFREQ).apply(trials.signals, trials.sfreq),
        trials.shape[1],
    )
    ours = nn.Sequential(TensorCSPNet(channels, 2, len(BANDS)), nn.Linear(N_FEATURES, 4))
    library = LibraryNet(n_chans=channels, n_patches=2, dims=(channels, 34, 34, channels))
    inputs = (
        FilterBank(BANDS, 2, 0.5, 0.01)(signals)[1],
        filter_into_bands(signals, BANDS).contiguous(),
    )
    pairs = zip((ours, library), inputs, strict=True)
    return [forward_backward(partial(net, x), list(net.parameters())) for net, x in pairs]


def ratios() -> Iterator[Ratio]:
    rows: list[tuple[str, Callable[[], list[Task]], float]] = [
        ("scan of 15 steps vs mamba.py", partial(scans, 15), 5),
        ("scan of 3 steps vs mamba.py", partial(scans, 3), 1.5),
        ("lif (226, 64, 32) vs snnTorch", partial(neurons, (226, BATCH, 32)), 18),
        ("lif (7, 64, 64) vs snnTorch", partial(neurons, (7, BATCH, 64)), 3),
        ("attention vs PyG's GATConv", attention_layers, 6),
        ("Tensor-CSPNet vs spd_learn's", covariance_branches, 5),
    ]
    for name, build, required in rows:
        ours, peer = median_seconds(*build(), rounds=7, untimed=2)
        yield Ratio(name, 1e3 * ours, 1e3 * peer, "ms", required)


if __name__ == "__main__":
    torch.manual_seed(0)
    print("Kernels, forward and backward, on one core")
    with one_thread():
        sys.exit(0 if report(ratios()) else 1)
