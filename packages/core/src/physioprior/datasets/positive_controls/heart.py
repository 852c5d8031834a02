"""Beats from a slice through the ventricles, whose cells obey the Aliev-Panfilov equations.

The slice is a ring of four layers of cells, coupled by diffusion. In a normal beat, the Purkinje
fibres excite the whole inner layer within 20 ms. In a bundle-branch block they excite only one
side, and in a ventricular beat one ectopic focus fires, so the wave must spread slowly through the
muscle. The outer cells recover sooner. The lead records the sum of the voltage gradients along its
axis. Patients differ in that axis, in their conduction and recovery, in the blocked side and in the
focus. The numbers are heuristics.
"""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior.physics import AlievPanfilov
from physioprior.signals.arrays import Float64Array
from physioprior.signals.beats import Beats

SFREQ = 360.0
_N_BEATS, _N_SAMPLES = 12, 200  # per patient, and per beat
_TIME_UNIT = 0.0129  # seconds per model time unit
_SUBSTEPS = 4  # Euler steps per sample
_N_LAYERS, _N_CELLS = 4, 40  # cells per layer
_AROUND, _ACROSS = 2.0, 0.8  # diffusion along and across the layers, in cells² per model time unit
_ANGLES = 2 * np.pi * np.arange(_N_CELLS) / _N_CELLS  # 0 is the left ventricle's free wall
_MUSCLE_MASS = 1 + 0.6 * np.cos(_ANGLES)
_CLASSES = np.array(["normal", "blocked", "ventricular"])
_NOISE_LEVEL = 0.3  # relative to the height of a normal beat


def simulate_patient(subject: str) -> Beats:
    rng = np.random.default_rng([23, int(subject)])
    classes = rng.permutation(np.arange(_N_BEATS) % len(_CLASSES))
    unblocked_side = rng.choice((-1, 1)) * np.cos(_ANGLES) > 0.2
    ectopic_focus = np.cos(_ANGLES - rng.uniform(0, 2 * np.pi)) > 0.97
    is_stimulated = np.stack([np.ones(_N_CELLS, bool), unblocked_side, ectopic_focus])[classes]
    purkinje_delay = 0.75 * (1 + np.cos(_ANGLES))  # it grows from the septum to the free wall
    delays = purkinje_delay + rng.uniform(0, 0.3, (_N_BEATS, _N_CELLS))
    conduction = rng.lognormal(0, 0.15) * rng.lognormal(0, 0.05, _N_BEATS)
    recovery = 0.016 * rng.lognormal(0, 0.15) * rng.lognormal(0, 0.05, _N_BEATS)
    dipoles = _dipoles(_voltages(np.where(is_stimulated, delays, np.inf), conduction, recovery))

    axes = rng.normal(0, 0.6) + rng.normal(0, 0.1, _N_BEATS)  # breathing turns the heart
    lead = np.einsum("bdt,db->bt", dipoles, [np.cos(axes), np.sin(axes)])
    lead *= rng.lognormal(0, 0.3) / np.abs(dipoles[classes == 0]).max()
    # Centre each window on its R peak, which lies in the first third of the beat.
    half = _N_SAMPLES // 2
    lead = np.pad(lead, [(0, 0), (half, 0)])
    peaks = np.abs(lead[:, : half + _N_SAMPLES // 3]).argmax(axis=1)
    signals = np.take_along_axis(lead, peaks[:, None] + np.arange(-half, half), axis=1)
    signals += _NOISE_LEVEL * rng.standard_normal(signals.shape)
    return Beats(signals.astype(np.float32), SFREQ, _CLASSES[classes], np.full(_N_BEATS, subject))


def _voltages(
    onsets: Float64Array, conduction: Float64Array, recovery: Float64Array
) -> Float64Array:
    """Stimulate the inner layer at `onsets` (beats, cells), in model time units.

    Returns the voltages (samples, beats, layers, cells).
    """
    starts = torch.from_numpy(onsets)[:, None]
    speed = torch.from_numpy(conduction)[:, None, None]
    eps = torch.from_numpy(recovery)[:, None, None] * torch.linspace(1, 1.8, _N_LAYERS)[:, None]
    cell, dt = AlievPanfilov(eps=1.0), 1 / (SFREQ * _TIME_UNIT * _SUBSTEPS)
    state = torch.zeros(len(onsets), _N_LAYERS, _N_CELLS, 2, dtype=torch.double)
    voltages = []
    for step in range(_N_SAMPLES * _SUBSTEPS):
        is_on = (starts <= step * dt) & (step * dt < starts + 0.5)
        stimulus = F.pad(2.0 * is_on, (0, 0, 0, _N_LAYERS - 1))
        rates = cell(state, stimulus + speed * _diffusion(state[..., 0]))
        rates[..., 1] *= eps
        state = state + dt * rates
        if step % _SUBSTEPS == 0:
            voltages.append(state[..., 0].numpy())
    return np.stack(voltages)


def _diffusion(v: Tensor) -> Tensor:
    around = v.roll(1, dims=2) + v.roll(-1, dims=2) - 2 * v
    return _AROUND * around + _ACROSS * v.diff(2, dim=1, prepend=v[:, :1], append=v[:, -1:])


def _dipoles(v: Float64Array) -> Float64Array:
    """Sum the radial and tangential voltage gradients into the heart vector (beats, 2, samples)."""
    radial = _MUSCLE_MASS * (v[:, :, 0] - v[:, :, -1])
    tangential = 1.5 * _MUSCLE_MASS * (np.roll(v, 1, axis=3) - np.roll(v, -1, axis=3)).sum(axis=2)
    dipole = (radial + 1j * tangential) @ np.exp(1j * _ANGLES)
    return np.stack([dipole.real.T, dipole.imag.T], axis=1)
