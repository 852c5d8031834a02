"""The fused neuron, and a training step. Run it on an idle machine: ``nox -s speed``."""

import sys
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from physioprior.studies.baselines.convnets import braindecode_models
from ratios import Ratio, median_seconds, report, training_step
from snn_mi import SpikingNet
from snn_mi.kernels import lif, lif_reference

BATCH = (64, 22, 250)  # the paper's: windows of 2 s, at the network's 125 Hz


def forward_backward(neuron: Callable[[Tensor, float, float], Tensor]) -> Callable[[], object]:
    current, upstream = torch.randn(500, 64, 64, requires_grad=True), torch.randn(500, 64, 64)
    return lambda: torch.autograd.grad(neuron(current, 0.5, 1.0), current, upstream)


def ratios() -> Iterator[Ratio]:
    ours, loop = median_seconds(
        forward_backward(lif), forward_backward(lif_reference), rounds=11, untimed=5
    )
    yield Ratio("lif vs a loop over snntorch.Leaky", 1e3 * ours, 1e3 * loop, "ms", 50)

    _, channels, samples = BATCH
    eegnet = braindecode_models().EEGNet(n_chans=channels, n_outputs=4, n_times=samples)
    networks = SpikingNet(channels), SpikingNet(channels, kernels="reference"), eegnet
    steps = (training_step(network, torch.randn(BATCH)) for network in networks)
    ours, reference, peer = (1e3 * s for s in median_seconds(*steps, rounds=15))
    yield Ratio('training step vs kernels="reference"', ours, reference, "ms", 4)
    yield Ratio("training step vs EEGNet's", ours, peer, "ms", 1)


if __name__ == "__main__":
    torch.manual_seed(0)
    print(f"SNN-MI, on {torch.get_num_threads()} threads")
    sys.exit(0 if report(ratios()) else 1)
