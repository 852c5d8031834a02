"""The neuron's loops. Neurons are independent, so they lie across vector lanes and threads.

Sequences are (time, neurons) and the rest (neurons,). Products and sums are rounded separately, as
torch rounds them: a last digit can decide a spike.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from physioprior.kernels.launch import kernel, routine
from physioprior.kernels.threading import Share, thread_range

Array = NDArray[np.float32]

_ZERO, _ONE = np.float32(0), np.float32(1)


@routine
def _fire(potential: Array, current: Array, decay: Array, threshold: Array, spikes: Array) -> None:
    for n in range(len(potential)):
        u = decay[n] * potential[n] + current[n]
        fired = _ONE if u >= threshold[n] else _ZERO
        spikes[n], potential[n] = fired, (_ONE - fired) * u


@kernel
def _forward(
    share: Share, current: Array, decay: Array, threshold: Array, block: int, spikes: Array
) -> None:
    for i in thread_range(share, -(-len(decay) // block)):
        a, b = i * block, min((i + 1) * block, len(decay))
        potential = np.zeros(b - a, np.float32)
        for t in range(len(current)):
            _fire(potential, current[t, a:b], decay[a:b], threshold[a:b], spikes[t, a:b])


@routine
def _integrate(before: Array, current: Array, decay: Array, threshold: Array, now: Array) -> None:
    """The potentials of a step before its reset, from those of the last."""
    for n in range(len(now)):
        kept = _ZERO if before[n] >= threshold[n] else _ONE
        now[n] = decay[n] * (kept * before[n]) + current[n]


@routine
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
    share: Share,
    current: Array,
    decay: Array,
    threshold: Array,
    alpha: float,
    beta: float,
    block: int,
    d_spikes: Array,
    d_current: Array,
    d_decay: Array,
    d_threshold: Array,
) -> None:
    """The potentials are computed again into ``d_current``, which saves storing them."""
    steps, height, slope = len(current), np.float32(alpha), np.float32(alpha / beta)
    for i in thread_range(share, -(-len(decay) // block)):
        a, b = i * block, min((i + 1) * block, len(decay))
        rest, decays, thresholds = np.zeros(b - a, np.float32), decay[a:b], threshold[a:b]
        for t in range(steps):
            before = d_current[t - 1, a:b] if t else rest
            _integrate(before, current[t, a:b], decays, thresholds, d_current[t, a:b])
        for t in range(steps - 1, -1, -1):
            d_next = d_current[t + 1, a:b] if t + 1 < steps else rest
            _step_back(
                d_current[t, a:b],
                d_spikes[t, a:b],
                d_next,
                decays,
                thresholds,
                height,
                slope,
                d_decay[a:b],
                d_threshold[a:b],
            )


def forward(current: Tensor, decay: Tensor, threshold: Tensor) -> Tensor:
    spikes = _empty(current.shape)
    rows = len(current), len(decay)
    _forward(current.view(rows), decay, threshold, _block(len(decay)), spikes.view(rows))
    return spikes


def backward(
    current: Tensor, decay: Tensor, threshold: Tensor, alpha: float, beta: float, d_spikes: Tensor
) -> tuple[Tensor, ...]:
    d_current, rows = _empty(current.shape), (len(current), len(decay))
    d_decay, d_threshold = torch.zeros_like(decay), torch.zeros_like(threshold)
    _backward(
        current.view(rows), decay, threshold, alpha, beta, _block(len(decay)),
        d_spikes.view(rows), d_current.view(rows), d_decay, d_threshold,
    )  # fmt: skip
    return d_current, d_decay, d_threshold


def _empty(shape: torch.Size) -> Tensor:
    """NumPy asks for huge pages. Faulting in torch's small ones can cost more than the kernel."""
    return torch.from_numpy(np.empty(shape, np.float32))


def _block(neurons: int) -> int:
    """One share per thread, in whole cache lines: long rows are what the memory serves fastest."""
    return 16 * -(-neurons // (16 * torch.get_num_threads()))
