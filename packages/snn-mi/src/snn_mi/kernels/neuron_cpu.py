"""The LIF neuron in numba. Neurons are independent, so they spread over SIMD lanes and threads.

Sequences are (time, neurons), and other arrays (neurons,). Products and sums are rounded
separately, as torch rounds them, because the last digit can decide a spike.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.threading import ThreadShare, thread_range

Array = NDArray[np.float32]

_ZERO, _ONE = np.float32(0), np.float32(1)


@inline_routine
def _fire(potential: Array, current: Array, decay: Array, threshold: Array, spikes: Array) -> None:
    for n in range(len(potential)):
        u = decay[n] * potential[n] + current[n]
        fired = _ONE if u >= threshold[n] else _ZERO
        spikes[n], potential[n] = fired, (_ONE - fired) * u


@kernel
def _forward(
    share: ThreadShare,
    current: Array,
    decay: Array,
    threshold: Array,
    block_size: int,
    spikes: Array,
) -> None:
    for i in thread_range(share, -(-len(decay) // block_size)):
        start, stop = i * block_size, min((i + 1) * block_size, len(decay))
        potential = np.zeros(stop - start, np.float32)
        for t in range(len(current)):
            _fire(
                potential,
                current[t, start:stop],
                decay[start:stop],
                threshold[start:stop],
                spikes[t, start:stop],
            )


@inline_routine
def _integrate(
    previous: Array, current: Array, decay: Array, threshold: Array, potential: Array
) -> None:
    """Compute one step's potentials before their reset, from those of the previous step."""
    for n in range(len(potential)):
        kept = _ZERO if previous[n] >= threshold[n] else _ONE
        potential[n] = decay[n] * (kept * previous[n]) + current[n]


@inline_routine
def _step_back(
    row: Array,
    d_spikes: Array,
    d_next: Array,
    decay: Array,
    threshold: Array,
    alpha: np.float32,
    slope: np.float32,
    d_decay: Array,
    d_threshold: Array,
) -> None:
    """Replace the potentials in ``row`` by their gradients, given those of the next step."""
    for n in range(len(row)):
        u = row[n]
        through_spike = d_spikes[n] * max(alpha - slope * abs(u - threshold[n]), _ZERO)
        carried = _ZERO if u >= threshold[n] else d_next[n]
        row[n] = through_spike + decay[n] * carried
        d_decay[n] += u * carried
        d_threshold[n] -= through_spike


@kernel
def _backward(
    share: ThreadShare,
    current: Array,
    decay: Array,
    threshold: Array,
    alpha: float,
    beta: float,
    block_size: int,
    d_spikes: Array,
    d_current: Array,
    d_decay: Array,
    d_threshold: Array,
) -> None:
    """The potentials are computed again into ``d_current``, which saves storing them."""
    n_steps, height, slope = len(current), np.float32(alpha), np.float32(alpha / beta)
    for i in thread_range(share, -(-len(decay) // block_size)):
        start, stop = i * block_size, min((i + 1) * block_size, len(decay))
        zeros = np.zeros(stop - start, np.float32)
        decays, thresholds = decay[start:stop], threshold[start:stop]
        for t in range(n_steps):
            previous = d_current[t - 1, start:stop] if t else zeros
            _integrate(
                previous, current[t, start:stop], decays, thresholds, d_current[t, start:stop]
            )
        for t in range(n_steps - 1, -1, -1):
            d_next = d_current[t + 1, start:stop] if t + 1 < n_steps else zeros
            _step_back(
                d_current[t, start:stop],
                d_spikes[t, start:stop],
                d_next,
                decays,
                thresholds,
                height,
                slope,
                d_decay[start:stop],
                d_threshold[start:stop],
            )


def forward(current: Tensor, decay: Tensor, threshold: Tensor) -> Tensor:
    spikes = _empty(current.shape)
    shape = len(current), len(decay)
    _forward(current.view(shape), decay, threshold, _block_size(len(decay)), spikes.view(shape))
    return spikes


def backward(
    current: Tensor, decay: Tensor, threshold: Tensor, alpha: float, beta: float, d_spikes: Tensor
) -> tuple[Tensor, ...]:
    d_current, shape = _empty(current.shape), (len(current), len(decay))
    d_decay, d_threshold = torch.zeros_like(decay), torch.zeros_like(threshold)
    _backward(
        current.view(shape), decay, threshold, alpha, beta, _block_size(len(decay)),
        d_spikes.view(shape), d_current.view(shape), d_decay, d_threshold,
    )  # fmt: skip
    return d_current, d_decay, d_threshold


def _empty(shape: torch.Size) -> Tensor:
    """NumPy asks for huge pages. Faulting in torch's small ones can cost more than the kernel."""
    return torch.from_numpy(np.empty(shape, np.float32))


def _block_size(n_neurons: int) -> int:
    """Neurons per thread, in whole cache lines of 16 floats. Long rows are read fastest."""
    return 16 * -(-n_neurons // (16 * torch.get_num_threads()))
