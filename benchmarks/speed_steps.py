"""Each network's training step as a share of this machine's rate of matrix multiplication.

The operations are those of the reference's products and convolutions, forward and backward. Scans,
neurons, norms and eigendecompositions take time and count for nothing.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.flop_counter import FlopCounterMode

from neurograph_tsc import NeuroGraph
from neurograph_tsc.paper import graphs
from neurophysnet.paper.filter_bank import BANDS, FilterBank
from neurophysnet.paper.tensor_cspnet import N_FEATURES, TensorCSPNet
from pa_tcnet import PATCNet
from physioprior.datasets.sam40 import CHANNELS
from physioprior.signals.positions import standard_positions
from pinnac import PINNACClassifier
from ratios import median_seconds, training_step
from snn_mi import SpikingNet
from speed_neurophysnet import eeg

_SIDE = 2048


def networks() -> Iterator[tuple[str, Callable[..., nn.Module], Tensor]]:
    """A name, what builds it from ``kernels``, and a batch of the paper's."""
    yield "pa-tcnet", partial(PATCNet, 30, 1000, 4), torch.randn(64, 30, 1000)
    yield "snn-mi", partial(SpikingNet, 22), torch.randn(64, 22, 250)

    def branch(kernels: str) -> nn.Module:
        return nn.Sequential(
            TensorCSPNet(22, 2, len(BANDS), kernels=kernels), nn.Linear(N_FEATURES, 4)
        )

    yield "neurophysnet's branch", branch, FilterBank(BANDS, 2, 0.5, 0.01)(eeg()[:64])[1]
    adjacency = graphs.adjacency_from_positions(
        np.array([standard_positions()[c] for c in CHANNELS]), 4
    )
    yield "neurograph-tsc", partial(NeuroGraph, torch.tensor(adjacency)), torch.randn(16, 32, 3200)
    beats = torch.randn(PINNACClassifier().batch_size, 200)

    def mlp(kernels: str) -> nn.Module:
        model = PINNACClassifier(epochs=1, device="cpu", kernels=kernels)
        return model.fit(beats.numpy(), np.arange(len(beats)) % 5).network_.train()

    yield "pinnac, without its residuals", mlp, beats


def _convolution_backward(d_out: Any, _x: Any, weight: Any, *rest: Any, **_: Any) -> int:
    """From their shapes. torch's own formula counts a grouped weight's gradient once per group."""
    return 2 * math.prod(d_out) * math.prod(weight[1:]) * sum(rest[-1][:2])


def operations(network: nn.Module, inputs: Tensor) -> int:
    formulas = {torch.ops.aten.convolution_backward: _convolution_backward}
    counter = FlopCounterMode(display=False, custom_mapping=formulas)
    with torch.backends.mkldnn.flags(enabled=False, allow_tf32=None), counter:  # or no LSTM counts
        network(inputs).sum().backward()
    return counter.get_total_flops()


def main() -> None:
    torch.manual_seed(0)
    product = partial(torch.mm, *torch.randn(2, _SIDE, _SIDE))
    numpys = partial(np.matmul, *torch.randn(2, _SIDE, _SIDE).numpy())
    rate = 2 * _SIDE**3 / min(median_seconds(task, rounds=9)[0] for task in (numpys, product))
    print(f"Training steps, against {rate / 1e9:.0f} GFLOP/s on {torch.get_num_threads()} threads")
    for name, build, inputs in networks():
        count = operations(build(kernels="reference"), inputs)
        (seconds,) = median_seconds(training_step(build(kernels="auto"), inputs), rounds=9)
        share = count / seconds / rate
        print(f"{name:44}{1e3 * seconds:>9.4g} ms{count / 1e9:>9.3f} GFLOP{share:>7.1%}")


if __name__ == "__main__":
    main()
