"""IIR filters, vectorised over signals. SciPy's ``sosfilt`` waits for each sample in turn.

The arithmetic is SciPy's, in float64. The signals are float32, with time on their last axis.
"""

import numpy as np
import torch

from physioprior.kernels.launch import kernel
from physioprior.kernels.simd.memory import scratch
from physioprior.kernels.simd.transposing import transpose
from physioprior.kernels.simd.vector import Array
from physioprior.kernels.threading import ThreadShare, thread_range

_WIDTH = 32  # signals at a time


def filter_bank(sections: Array, x: Array) -> Array:
    """Apply each of ``sections`` (filters, ·, 6) from rest, and return (filters, …, time)."""
    return _run(sections, np.zeros((*sections.shape[:2], 2)), x, n_passes=1)


def filtfilt(sections: Array, initial_state: Array, x: Array) -> Array:
    """Filter forwards and then backwards, each from ``initial_state`` times the first sample."""
    return _run(sections[None], initial_state[None], x, n_passes=2)[0]


def _run(sections: Array, initial_states: Array, x: Array, n_passes: int) -> Array:
    rows = np.ascontiguousarray(x, np.float32).reshape(-1, x.shape[-1])
    out = np.empty((len(sections), *rows.shape), np.float32)
    filters = np.ascontiguousarray(sections), np.ascontiguousarray(initial_states)
    _filter(*map(torch.from_numpy, (*filters, rows, out)), n_passes)
    return out.reshape(len(sections), *x.shape)


@kernel
def _filter(
    share: ThreadShare, sections: Array, initial_states: Array, x: Array, out: Array, n_passes: int
) -> None:
    n_times, n_sections = x.shape[1], sections.shape[1]
    inputs, outputs = scratch(n_times, _WIDTH), scratch(n_times, _WIDTH)
    values, state = np.empty((n_times, _WIDTH)), np.empty((n_sections, 2, _WIDTH))
    for first in range(0, len(x), _WIDTH):
        count = min(_WIDTH, len(x) - first)
        transpose(x, (first, 0), (count, n_times), inputs, (0, 0))
        for f in thread_range(share, len(sections)):
            for t in range(n_times):
                for i in range(_WIDTH):
                    values[t, i] = inputs[t, i]
            for is_reversed in range(n_passes):
                start = n_times - 1 if is_reversed else 0
                for s in range(n_sections):
                    for k in range(2):
                        for i in range(_WIDTH):
                            state[s, k, i] = initial_states[f, s, k] * values[start, i]
                for step in range(n_times):
                    now = np.uint64(start - step if is_reversed else step)
                    for s in range(n_sections):
                        b0, b1, b2 = sections[f, s, 0], sections[f, s, 1], sections[f, s, 2]
                        a1, a2 = sections[f, s, 4], sections[f, s, 5]
                        for i in range(_WIDTH):
                            value = values[now, i]
                            values[now, i] = y = b0 * value + state[s, 0, i]
                            state[s, 0, i] = b1 * value - a1 * y + state[s, 1, i]
                            state[s, 1, i] = b2 * value - a2 * y
            for t in range(n_times):
                for i in range(_WIDTH):
                    outputs[t, i] = values[t, i]
            transpose(outputs, (0, 0), (n_times, count), out[f], (first, 0))
