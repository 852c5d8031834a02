"""Each GPU kernel beside its peer, at the models' sizes and at those that compile to other code."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from neurograph_tsc import NeuroGraph
from neurophysnet.kernels import decomposition
from pa_tcnet import PATCNet
from pa_tcnet.kernels import scan, stem
from snn_mi.kernels import lif, lif_reference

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

    for length in (3, 15, 16):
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

    def roots(solver: decomposition.Solver, factors: Tensor) -> Sequence[Tensor]:
        values, vectors = solver(factors @ factors.mT)
        return [decomposition.from_eigen(values.sqrt(), vectors)]

    for size in (3, 8, 15, 22):
        factors = torch.randn(18 * batch, size, 60, device=device)
        solvers = (decomposition.eigh, decomposition.eigh_reference)
        passes = (partial(roots, solver, factors) for solver in solvers)
        yield Pair(f"eigh {(len(factors), size, size)}", "torch.linalg.eigh", *passes)

    network = NeuroGraph(torch.eye(32) + (torch.rand(32, 32) < 0.2), kernels="reference").to(device)
    dense, x = (
        copy.deepcopy(network.attention),
        torch.randn(max(batch // 4, 1), 32, 3200, device=device),
    )
    dense.kernels = "dense"
    layers = (
        forward_backward(partial(layer, x, network.edges), [layer.linear.weight, layer.scorers])
        for layer in (dense, network.attention)
    )
    yield Pair(f"dense attention {tuple(x.shape)}", "PyG's GATConv", *layers)
