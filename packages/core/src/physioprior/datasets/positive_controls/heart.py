"""Beats from a slice through the ventricles, whose cells obey Aliev-Panfilov's equations.

The slice is a ring of four layers, coupled by diffusion. In a normal beat the Purkinje fibres
excite all of the inner layer within 20 ms. In a bundle-branch block they excite one side, and in a
ventricular beat one spot fires, so the wave must creep through the muscle. The outer cells recover
sooner. A lead reads the sum of the voltage's gradients along its axis. Patients differ in that
axis, in their conduction and recovery, in the blocked side and in the spot.
"""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior.physics.cardiac import AlievPanfilov
from physioprior.signals.arrays import Float64Array
from physioprior.signals.beats import Beats

SFREQ, _SAMPLES = 360.0, 200
_UNIT = 0.0129  # seconds in one unit of the equations' time
_SUBSTEPS = 4  # of Euler's method in a sample
_LAYERS, _PLACES = 4, 40
_AROUND, _ACROSS = 2.0, 0.8  # diffusion, in cells² per unit of time
_ANGLES = 2 * np.pi * np.arange(_PLACES) / _PLACES  # 0 is the left ventricle's free wall
_MASS = 1 + 0.6 * np.cos(_ANGLES)
_KINDS = np.array(["normal", "blocked", "ventricular"])
_NOISE = 0.3  # of a normal beat's height


def simulate_patient(subject: str, beats: int = 12) -> Beats:
    rng = np.random.default_rng([23, int(subject)])
    kinds = rng.permutation(np.arange(beats) % len(_KINDS))
    purkinje = 0.75 * (1 + np.cos(_ANGLES))  # from the septum to the free wall
    excited = np.stack(
        [
            np.ones(_PLACES, bool),
            rng.choice((-1, 1)) * np.cos(_ANGLES) > 0.2,
            np.cos(_ANGLES - rng.uniform(0, 2 * np.pi)) > 0.97,
        ]
    )
    onsets = np.where(excited[kinds], purkinje + rng.uniform(0, 0.3, (beats, _PLACES)), np.inf)
    conduction = rng.lognormal(0, 0.15) * rng.lognormal(0, 0.05, beats)
    recovery = 0.016 * rng.lognormal(0, 0.15) * rng.lognormal(0, 0.05, beats)
    dipoles = _dipoles(onsets, conduction, recovery)

    axes = rng.normal(0, 0.6) + rng.normal(0, 0.1, beats)  # breathing turns the heart
    lead = np.einsum("bdt,db->bt", dipoles, [np.cos(axes), np.sin(axes)])
    lead *= rng.lognormal(0, 0.3) / np.abs(dipoles[kinds == 0]).max()
    half = _SAMPLES // 2
    lead = np.pad(lead, [(0, 0), (half, 0)])
    peaks = np.abs(lead[:, : half + _SAMPLES // 3]).argmax(axis=1)
    signals = np.take_along_axis(lead, peaks[:, None] + np.arange(-half, half), axis=1)
    signals += _NOISE * rng.standard_normal(signals.shape)
    return Beats(signals.astype(np.float32), SFREQ, _KINDS[kinds], np.full(beats, subject))


def _dipoles(
    onsets: Float64Array, conduction: Float64Array, recovery: Float64Array
) -> Float64Array:
    """(beats, 2, samples), after a stimulus to the inner cells at ``onsets`` (beats, places)."""
    starts = torch.from_numpy(onsets)[:, None]
    speed, eps = (
        torch.from_numpy(parameter)[:, None, None] for parameter in (conduction, recovery)
    )
    eps = eps * torch.linspace(1, 1.8, _LAYERS)[:, None]
    cell, dt = AlievPanfilov(eps=1.0), 1 / (SFREQ * _UNIT * _SUBSTEPS)
    state = torch.zeros(len(onsets), _LAYERS, _PLACES, 2, dtype=torch.double)
    voltages = []
    for step in range(_SAMPLES * _SUBSTEPS):
        is_on = (starts <= step * dt) & (step * dt < starts + 0.5)
        current = F.pad(2.0 * is_on, (0, 0, 0, _LAYERS - 1)) + speed * _diffusion(state[..., 0])
        rates = cell(state, current)
        rates[..., 1] *= eps
        state = state + dt * rates
        if step % _SUBSTEPS == 0:
            voltages.append(state[..., 0].numpy())
    v = np.stack(voltages)  # (samples, beats, layers, places)
    outward = _MASS * (v[:, :, 0] - v[:, :, -1])
    along = 1.5 * _MASS * (np.roll(v, 1, axis=3) - np.roll(v, -1, axis=3)).sum(axis=2)
    dipole = (outward + 1j * along) @ np.exp(1j * _ANGLES)
    return np.stack([dipole.real.T, dipole.imag.T], axis=1)


def _diffusion(v: Tensor) -> Tensor:
    around = v.roll(1, dims=2) + v.roll(-1, dims=2) - 2 * v
    return _AROUND * around + _ACROSS * v.diff(2, dim=1, prepend=v[:, :1], append=v[:, -1:])
