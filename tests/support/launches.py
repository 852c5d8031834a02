"""Each Triton kernel's launches for given sizes, without running them."""

from contextlib import contextmanager
from unittest import mock

import torch

from neurophysnet.kernels import jacobi_triton
from pa_tcnet.kernels import scan_triton, stem_triton
from physioprior.kernels import gpu
from snn_mi.kernels import neuron_triton

MODULES = jacobi_triton, scan_triton, stem_triton, neuron_triton


@contextmanager
def recorded():
    """Gives a list of (kernel, arguments, constants), and launches nothing."""
    seen, launch = [], gpu.launch

    def record(kernel, grid, *arguments, **constants):
        launch({grid: lambda *a, **c: seen.append((kernel, a, c))}, grid, *arguments, **constants)

    with mock.patch.object(gpu, "launch", record):
        yield seen


def empty(*shapes):
    return [torch.empty(shape, device="meta") for shape in shapes]


def lif(steps, neurons):
    current, decay = empty((steps, neurons), (neurons,))
    neuron_triton.backward(
        current, decay, decay, 1.0, 1.0, neuron_triton.forward(current, decay, decay)
    )


def scan(batch, features, length, states):
    u, A, B, D = empty(
        (batch, features, length), (features, states), (batch, states, length), (features,)
    )
    y, _, checkpoints = scan_triton.forward(u, u, A, B, B, D)
    scan_triton.backward(u, u, A, B, B, D, checkpoints, y)


def stem(batch, channels, samples, filters=30, taps=36, depth=3):
    maps = filters * depth
    inputs = *empty((batch, channels, samples), (filters, taps), (maps, channels), (maps,)), []
    peaks, *sums, mixed, where = stem_triton.forward(*inputs)
    stem_triton.backward(*inputs, mixed, where, peaks, *(total.float() for total in sums))


def eigh(count, n):
    jacobi_triton.forward(*empty((count, n, n)))
