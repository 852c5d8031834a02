"""Simulating many Jansen-Rit columns, one in each SIMD lane. It needs the extra `kernels`."""

import math
from dataclasses import astuple

import torch
from torch import Tensor

from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.simd.exponentials import exp2
from physioprior.kernels.simd.memory import load, scratch, store
from physioprior.kernels.simd.transposing import transpose
from physioprior.kernels.simd.vector import LANES, Array, Vector, inlined, splat
from physioprior.kernels.threading import ThreadShare, thread_range
from physioprior.physics.neuronal import JansenRit

_A, _B, _a, _b, _C, _E0, _V0, _R = astuple(JansenRit())
_SETTLING_DRIVE = 220.0  # pulses per second, which give the α rhythm

Triple = tuple[Vector, Vector, Vector]


def simulate_columns(drive: Tensor, sfreq: float, settle: float = 1.0) -> Tensor:
    """Return the EEG y₁ − y₂ of `JansenRit` in mV, at the end of each sample of `drive`.

    `drive` (..., samples) is in pulses per second, and is constant within a sample. Each column
    starts at rest, and first runs for `settle` seconds on a constant drive. The integrator is the
    midpoint method.
    """
    rows = drive.detach().float().reshape(-1, drive.shape[-1]).contiguous()
    out = torch.empty_like(rows)
    substeps = math.ceil(1 / (sfreq * JansenRit._step))
    _simulate(rows, round(settle * sfreq), substeps, 1 / (sfreq * substeps), out)
    return out.view(drive.shape)


@inlined
def _firing(potential: Vector) -> Vector:
    return (2 * _E0) / (1.0 + exp2((_V0 - potential) * (_R / math.log(2))))


@inlined
def _accelerations(y: Triple, z: Triple, drive: Vector) -> Triple:
    return (
        _a * (_A * _firing(y[1] - y[2]) - 2.0 * z[0] - _a * y[0]),
        _a * (_A * (drive + 0.8 * _C * _firing(_C * y[0])) - 2.0 * z[1] - _a * y[1]),
        _b * (_B * 0.25 * _C * _firing(0.25 * _C * y[0]) - 2.0 * z[2] - _b * y[2]),
    )


@inlined
def _euler_step(x: Triple, rate: Triple, dt: float) -> Triple:
    return x[0] + dt * rate[0], x[1] + dt * rate[1], x[2] + dt * rate[2]


@inline_routine
def _simulate_group(drive: Array, settling: int, substeps: int, dt: float, out: Array) -> None:
    """Simulate up to `LANES` columns. `y` holds the potentials, and `z` their rates."""
    n_columns, n_samples = drive.shape
    lanes = scratch(n_samples, LANES)
    transpose(drive, (0, 0), (n_columns, n_samples), lanes, (0, 0))
    y = z = (splat(0.0), splat(0.0), splat(0.0))
    for t in range(-settling, n_samples):
        p = splat(_SETTLING_DRIVE) if t < 0 else load(lanes, (t, 0))
        for _ in range(substeps):
            half_y = _euler_step(y, z, dt / 2)
            half_z = _euler_step(z, _accelerations(y, z, p), dt / 2)
            y = _euler_step(y, half_z, dt)
            z = _euler_step(z, _accelerations(half_y, half_z, p), dt)
        if t >= 0:
            store(lanes, (t, 0), y[1] - y[2])
    transpose(lanes, (0, 0), (n_samples, n_columns), out, (0, 0))


@kernel
def _simulate(
    share: ThreadShare, drive: Array, settling: int, substeps: int, dt: float, out: Array
) -> None:
    for group in thread_range(share, -(-len(drive) // LANES)):
        start, stop = group * LANES, (group + 1) * LANES
        _simulate_group(drive[start:stop], settling, substeps, dt, out[start:stop])
