"""The cost of one decision. The paper argues from sparsity, but does not measure it.

Only the network's operations are counted. The latency also covers filtering and scaling.
"""

import math
import statistics
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from physioprior.signals.electrodes import channels_to_plot
from physioprior.signals.trials import Trials
from physioprior.studies.baselines.fast_layers import SpatialFirst
from snn_mi.paper.layers import Neurons
from snn_mi.paper.network import SFREQ

_MAX_TRIALS = 64  # evenly spaced test trials, over which spikes are counted
_TIMING_REPEATS = 9
_LAYERS = {"first_neurons": "layer 1", "second_neurons": "layer 2", "output_neurons": "output"}


def inspect_cost(model: Any, test: Trials) -> dict[str, Any]:
    """Figures per trial, over all its windows, and one window's spikes beside its EEG."""
    network = model.network_
    trials = test[:: math.ceil(len(test) / _MAX_TRIALS)]
    layers = {_LAYERS[n]: m for n, m in network.named_children() if isinstance(m, Neurons)}
    with _record_calls(layers.values()) as spikes:
        model.predict_proba(trials)
    n_spikes = {layer: sum(float(s.sum()) for s in calls) for layer, calls in spikes.items()}
    n_updates = {layer: sum(s.numel() for s in calls) for layer, calls in spikes.items()}
    synapses = network.synapses() if layers else []
    synaptic_operations = sum(n_spikes[layer] * fan_out for layer, _, fan_out in synapses)

    with _record_calls([network], inputs=True) as calls:
        model.predict_proba(test[0])
    inputs = torch.cat(calls[network])  # the windows of one trial
    return {
        "parameters": sum(weight.numel() for weight in network.parameters()),
        "macs": dense_macs(network, inputs, [driven for _, driven, _ in synapses]),
        "synaptic_operations": synaptic_operations / len(trials),
        "neuron_updates": sum(n_updates.values()) / len(trials),
        "rates": {name: n_spikes[layer] / n_updates[layer] for name, layer in layers.items()},
        "latency": _latency(model, test[0]),
        "raster": _raster(model, test[0], layers, inputs[:1]) if layers else None,
    }


@contextmanager
def _record_calls(
    layers: Iterable[nn.Module], *, inputs: bool = False
) -> Iterator[dict[nn.Module, list[Tensor]]]:
    """Collect each layer's output, or input, in every call, on the CPU."""
    recorded = defaultdict(list)

    def record(layer: nn.Module, arguments: tuple[Tensor], output: Tensor) -> None:
        recorded[layer].append((arguments[0] if inputs else output).cpu())

    with ExitStack() as hooks:
        for layer in layers:
            hooks.enter_context(layer.register_forward_hook(record))
        yield recorded


def dense_macs(network: nn.Module, inputs: Tensor, driven: list[nn.Module]) -> int:
    """Multiply-accumulates in convolutions and matrix products, outside the layers ``driven``."""
    counter, skipped = FlopCounterMode(display=False), []
    # The counter does not see an FFT, so EEGNet's first layers are counted as published.
    by_fft = [layer for layer in network.modules() if isinstance(layer, SpatialFirst)]
    with ExitStack() as stack:
        # torch's fused LSTM and attention would hide their products from the counter.
        stack.callback(setattr, torch.backends.mkldnn, "enabled", torch.backends.mkldnn.enabled)
        torch.backends.mkldnn.enabled = False  # type: ignore[assignment]
        for context in (sdpa_kernel(SDPBackend.MATH), torch.enable_grad(), counter):
            stack.enter_context(context)
        for layer in (*driven, *by_fft):
            begin = layer.register_forward_pre_hook(
                lambda *_: skipped.append(-counter.get_total_flops())
            )
            end = layer.register_forward_hook(lambda *_: skipped.append(counter.get_total_flops()))
            stack.callback(begin.remove)
            stack.callback(end.remove)
        with _record_calls(by_fft, inputs=True) as calls:
            network(inputs)
        for layer in by_fft:
            layer.spatial(layer.temporal(calls[layer][0].to(inputs.device)))
    return (counter.get_total_flops() - sum(skipped)) // 2


def _latency(model: Any, trial: Trials) -> float:
    """The median seconds from one raw trial to its probabilities."""
    seconds = []
    for _ in range(_TIMING_REPEATS):
        started = time.perf_counter()
        model.predict_proba(trial)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def _raster(
    model: Any, trial: Trials, layers: dict[str, Neurons], window: Tensor
) -> dict[str, Any]:
    """The first window's filtered EEG in µV, and each neuron's spikes."""
    with _record_calls(layers.values()) as spikes, torch.no_grad():
        model.network_(window)
    channels = channels_to_plot(model.front_end_.ch_names, model.front_end_.n_chans)
    eeg = model.front_end_.apply(trial)[0, :, : window.shape[-1]].astype(float)
    return {
        "seconds": window.shape[-1] / SFREQ,
        "eeg": {name: eeg[row].round(1).tolist() for name, row in channels.items()},
        "layers": {name: _as_text(spikes[layer][0][:, 0]) for name, layer in layers.items()},
    }


def _as_text(spikes: Tensor) -> list[str]:
    """Spikes (time, neurons) as one string of 0 and 1 for each neuron."""
    return ["".join(map(str, train)) for train in spikes.T.numpy().astype(np.int8)]
