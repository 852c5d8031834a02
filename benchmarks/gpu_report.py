"""Each kernel against its peer on a GPU, as Markdown for a bug report: ``nox -s gpu``."""

import argparse
import copy
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurograph_tsc import NeuroGraph, NeuroGraphClassifier
from neurograph_tsc.kernels.attention import attend_densely
from neurophysnet import NeuroPhysNetClassifier
from neurophysnet.kernels import decomposition
from pa_tcnet import PATCNet, PATCNetClassifier
from pa_tcnet.kernels import scan, stem
from physioprior import InputError, load_dataset
from physioprior.kernels.gpu import relative_error
from physioprior.models.devices import resolve_device
from physioprior.studies.runs.provenance import hardware, versions
from pinnac import PINNACClassifier
from ratios import median_seconds
from snn_mi import SNNClassifier
from snn_mi.kernels import lif, lif_reference

NOT_RUN = 3  # the exit status, which nox shows as skipped
TOLERANCE = 0.01  # of the largest value; rounding can move a maximum, and its gradient with it

Pass = Callable[[], Sequence[Tensor]]


@dataclass(frozen=True)
class Pair:
    name: str
    peer: str
    ours: Pass
    theirs: Pass


def forward_backward(function: Callable[[], Any], leaves: Sequence[Tensor]) -> Pass:
    def run() -> Sequence[Tensor]:
        out = function()
        out = out if isinstance(out, Tensor) else out[0]
        return [out, *torch.autograd.grad(out, leaves, out.detach().cos(), materialize_grads=True)]

    return run


def pairs(device: torch.device, batch: int) -> Iterator[Pair]:
    def leaves(*tensors: Tensor) -> list[Tensor]:
        return [tensor.to(device).requires_grad_() for tensor in tensors]

    for length in (15, 125):
        (u, delta), (B, C) = torch.rand(2, batch, 60, length), torch.randn(2, batch, 16, length)
        inputs: list[Any] = leaves(u, delta, -torch.rand(60, 16), B, C, torch.randn(60))
        implementations: dict[str, Any] = {"the reference": scan.selective_scan_reference}
        if scan.scan_backend_name(device) == "mamba-ssm" and (
            mamba := scan.MAMBA.module_for(device)
        ):
            implementations["mamba-ssm"] = mamba.selective_scan_fn
        ours = forward_backward(partial(torch.ops.pa_tcnet.selective_scan, *inputs), inputs)
        for peer, implementation in implementations.items():
            yield Pair(
                f"scan {tuple(u.shape)}",
                peer,
                ours,
                forward_backward(partial(implementation, *inputs), inputs),
            )

    (current,) = leaves(torch.randn(226, batch, 32))
    neurons = (
        forward_backward(partial(f, current, 0.5, 1.0), [current]) for f in (lif, lif_reference)
    )
    yield Pair(f"lif {tuple(current.shape)}", "snnTorch", *neurons)

    encoder, x = (
        PATCNet(30, 1000).encoder.to(device),
        10 * torch.randn(batch, 30, 1000, device=device),
    )
    filters: list[Any] = list(encoder.temporal.parameters())
    given = x, filters, encoder.temporal_norm, encoder.spatial.weight, encoder.spatial_norm
    weights = [*filters, encoder.spatial.weight]
    stems = (
        forward_backward(partial(f, *given), weights) for f in (stem.stem, stem.stem_reference)
    )
    yield Pair(f"stem {tuple(x.shape)}", "the reference", *stems)

    factors = torch.randn(18 * batch, 22, 60, device=device)

    def roots(solver: decomposition.Solver) -> Sequence[Tensor]:
        values, vectors = solver(factors @ factors.mT)
        return [decomposition.from_eigen(values.sqrt(), vectors)]

    solvers = (partial(roots, f) for f in (decomposition.eigh, decomposition.eigh_reference))
    yield Pair(f"eigh {(len(factors), 22, 22)}", "torch.linalg.eigh", *solvers)

    network = NeuroGraph(torch.eye(32) + (torch.rand(32, 32) < 0.2), kernels="reference").to(device)
    dense, steps = copy.deepcopy(network.attention), torch.randn(25 * batch, 32, 32, device=device)
    dense.attend = attend_densely
    layers = (
        forward_backward(partial(layer, steps, network.edges), [layer.linear.weight, layer.scorers])
        for layer in (dense, network.attention)
    )
    yield Pair(f"dense attention {tuple(steps.shape)}", "PyG's GATConv", *layers)


def compared(pair: Pair, device: torch.device, rounds: int) -> tuple[float, str]:
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):  # which has three digits
        gap = np.max(
            [relative_error(*outputs) for outputs in zip(pair.ours(), pair.theirs(), strict=True)]
        )

    def finished(task: Pass) -> None:
        task()
        torch.get_device_module(device).synchronize()

    tasks = (partial(finished, task) for task in (pair.ours, pair.theirs))
    ours, theirs = (1e3 * seconds for seconds in median_seconds(*tasks, rounds=rounds))
    return gap, f"{ours:.3g} | {theirs:.3g}"


def fitted(kind: Any, device: torch.device, trials: int) -> tuple[float, str]:
    """How far a model that was fitted there predicts otherwise on the CPU, and what it ran."""
    data = load_dataset("simulated", subjects=[1, 2])[:trials]
    X = data.signals[:, 0] if kind is PINNACClassifier else data
    model = kind(epochs=2, device=str(device)).fit(X, data.labels)
    there = model.predict_proba(X)
    # The median, since one spike more changes a trial by much
    gap = np.median(np.abs(there - model.set_params(device="cpu").predict_proba(X)))
    return gap, ", ".join(f"{name}: {backend}" for name, backend in model.kernels_.items())


def row(name: str, work: Callable[[], tuple[float, str]]) -> bool:
    try:
        gap, rest = work()
    except Exception as error:  # one failure must not hide the other rows
        print(f"| {name} | FAILED: {type(error).__name__}: {' '.join(str(error).split())[:200]} |")
        return False
    print(f"| {name} | {gap:.1g}{'' if gap <= TOLERANCE else ' DIFFERS'} | {rest} |", flush=True)
    return bool(gap <= TOLERANCE)


def report(device: torch.device, batch: int, rounds: int) -> bool:
    about = hardware(device) | versions("snntorch", "torch-geometric")
    about |= {"CUDA": torch.version.cuda, "HIP": torch.version.hip}
    if device.type == "cuda":
        about["capability"] = torch.cuda.get_device_capability(device)
    print("## physioprior on a GPU\n\n" + ", ".join(f"{k} {v}" for k, v in about.items() if v))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        print(
            "\n| Kernel, forward and backward | Peer | Gap | Ours, ms | Peer, ms |\n"
            + "|---" * 5
            + "|"
        )
        held = [
            row(f"{pair.name} | {pair.peer}", partial(compared, pair, device, rounds))
            for pair in pairs(device, batch)
        ]
        print("\n| Fitted there | Gap to the CPU | Kernels |\n" + "|---" * 3 + "|")
        kinds = PATCNetClassifier, SNNClassifier, NeuroPhysNetClassifier, NeuroGraphClassifier
        for kind in (*kinds, PINNACClassifier):
            held.append(row(kind.__name__, partial(fitted, kind, device, max(batch, 8))))
    failures = [
        str(warning.message) for warning in said if "does not work on" in str(warning.message)
    ]
    absent = [] if "mamba-ssm" in about else ["mamba-ssm is not installed, and was not compared."]
    print("".join(f"\n- {note}" for note in (*failures, *absent)))
    return all(held) and not failures


def main(words: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", help="cuda, cuda:N or mps; cpu tries the report itself")
    parser.add_argument("--batch", type=int, default=64)
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args(words)
    try:
        device = resolve_device(options.device or ("mps" if torch.mps.is_available() else "cuda"))
    except InputError as error:
        print(f"It did not run, and nothing was compared: {str(error).partition('. Use')[0]}.")
        return NOT_RUN
    torch.manual_seed(0)
    with torch.cuda.device(device if device.type == "cuda" else -1):
        return 0 if report(device, options.batch, options.rounds) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
