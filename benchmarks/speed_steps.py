"""Each paper's training step as a share of the best float32 rate of one core.

The operations are those of the reference's products and convolutions, forward and backward. Scans,
neurons, norms and eigendecompositions take time and count for nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

from physioprior.kernels.matmul import matmul
from physioprior.studies.runs.cells import one_thread
from ratios import median_seconds
from workloads import PAPERS, training_epoch

_SIDE = 1024
_STEPS = {"pa-tcnet": 1, "pinnac": 20}  # of an epoch here; the others take 2 or more


def product_rates() -> dict[str, float]:
    """In operations per second, at the best moment of each."""
    a, b = torch.randn(2, _SIDE, _SIDE)
    routes: dict[str, Callable[[], object]] = {
        "torch": partial(torch.mm, a, b),
        "NumPy": partial(np.matmul, a.numpy(), b.numpy()),
        "ours": partial(matmul, a, b),
    }
    if torch.backends.mkldnn.is_available():
        routes["oneDNN"] = partial(torch.ops.mkldnn._linear_pointwise, a, b, None, "none", [], "")
    times = median_seconds(*routes.values(), rounds=15)
    return {name: 2 * _SIDE**3 / min(t.rounds) for name, t in zip(routes, times, strict=True)}


class OperationCounter(TorchDispatchMode):
    """torch's ``FlopCounterMode`` cannot follow a loss that differentiates, as PINNAC's does."""

    count = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        out = func(*args, **kwargs or {})
        if func.overloadpacket is torch.ops.aten.convolution_backward:
            # torch's formula counts a grouped weight's gradient once per group.
            d_out, _, weight, *_, needed = args
            self.count += 2 * d_out.numel() * weight[0].numel() * sum(needed[:2])
        elif formula := flop_registry.get(func.overloadpacket):
            self.count += formula(*args, **kwargs or {}, out_val=out)
        return out


def operations(epoch: Callable[[], object]) -> int:
    counter = OperationCounter()
    with torch.backends.mkldnn.flags(enabled=False, allow_tf32=None), counter:  # or no LSTM counts
        epoch()
    return counter.count


def main() -> None:
    rates = product_rates()
    listed = ", ".join(f"{name} {rate / 1e9:.0f}" for name, rate in rates.items())
    print(f"Training steps on one core, against the best of these GFLOP/s: {listed}")
    for paper, (kind, recordings) in PAPERS.items():
        examples = recordings.load()
        size = kind().batch_size * _STEPS.get(paper, 2)
        examples = examples[np.random.default_rng(0).permutation(len(examples))[:size]]
        count = operations(training_epoch(paper, examples, "reference")[0])
        epoch, n_steps = training_epoch(paper, examples, "auto")
        (seconds,) = median_seconds(epoch, rounds=9)
        share = count / seconds / max(rates.values())
        milliseconds, gigaflop = 1e3 * seconds / n_steps, count / n_steps / 1e9
        print(f"{paper:44}{milliseconds:>9.3g} ms{gigaflop:>9.3f} GFLOP{share:>7.0%}")


if __name__ == "__main__":
    with one_thread():
        main()
