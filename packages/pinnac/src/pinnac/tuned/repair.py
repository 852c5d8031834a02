"""The smallest change that makes PINNAC's priors useful: V has to explain the beat's waveform.

With one initial state and fixed constants, every beat has the same solution. Here each beat has its
own activation time, spread of that time over the cells, and recovery rate: those under which a lead
across such cells would look most like the beat. They are fitted on a grid of solutions of the
equations, and a second classifier reads them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor, nn

from physioprior._utils.errors import InputError
from physioprior.models.layers import AveragingNorm
from physioprior.physics.cardiac import AlievPanfilov, CardiacFitzHughNagumo
from physioprior.physics.dynamics import integrate
from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.beats import Beats
from pinnac.paper.backbones import dense_layers
from pinnac.paper.equations import INITIAL_STATE
from pinnac.tuned.network import PINNAC

# For each prior: activation time, spread, recovery rate, three amplitudes, and variance explained
N_MEASURES = 7


class _CellGrid(NamedTuple):
    cell: AlievPanfilov | CardiacFitzHughNagumo
    recovery_rates: tuple[float, ...]  # ε
    activation_times: Float64Array  # seconds from the R peak


_GRIDS = {
    "ap": _CellGrid(AlievPanfilov(), (0.008, 0.012, 0.018, 0.027), np.arange(-0.06, 0.03, 0.006)),
    # The FitzHugh-Nagumo pulse is short, so it may also fit the P wave.
    "fhn": _CellGrid(CardiacFitzHughNagumo(), (0.1, 0.2), np.arange(-0.26, 0.03, 0.012)),
}
_SPREADS = np.geomspace(0.004, 0.04, 9)  # seconds
_TIME_UNIT = 0.0129  # seconds in one unit of the equations' time, as Aliev and Panfilov have it
_TIMES = np.arange(-0.2, 1.0, 0.002)  # seconds from the activation
_LIKELIHOOD_POWER = 15.0  # half the independent samples in a beat, which sets how sure a fit is
_MIN_SECONDS = 0.2  # of a beat's window
_CELL_LOGIT_SHARE = 0.75  # the rest of the logits comes from h
_BATCH_SIZE = 2048  # beats


def _voltage(prior: str, eps: float) -> Float64Array:
    """V at ``_TIMES``, which is 0 before the activation."""
    cell = replace(_GRIDS[prior].cell, eps=eps)
    model_times = torch.from_numpy(_TIMES[_TIMES > -1e-9]) / _TIME_UNIT
    v = integrate(cell, torch.tensor(INITIAL_STATE).double(), model_times, step=0.2)[:, 0].numpy()
    return np.pad(v, (len(_TIMES) - len(v), 0))


@cache
def _lead_bases(prior: str, n_samples: int, sfreq: float) -> tuple[Tensor, Tensor]:
    """Waveforms (candidates, 3, samples) that cells give a lead, and parameters (candidates, 3).

    A lead reads a difference of voltages: between cells that start earlier and later, on either
    side of them, and that recover sooner and later. Each candidate's three waveforms are
    orthonormal, and orthogonal to a straight baseline.
    """
    times = (np.arange(n_samples) - n_samples // 2) / sfreq
    step = _TIMES[1] - _TIMES[0]
    bases, parameters = [], []
    for eps in _GRIDS[prior].recovery_rates:
        v, v_faster = _voltage(prior, eps), _voltage(prior, 1.3 * eps)
        for spread in _SPREADS:
            waves = [gaussian_filter1d(v, spread / step, order=n, mode="nearest") for n in (1, 2)]
            waves.append(gaussian_filter1d(v - v_faster, (spread + 0.014) / step, mode="nearest"))
            for activation in _GRIDS[prior].activation_times:
                sampled = [np.interp(times - activation, _TIMES, wave) for wave in waves]
                q, r = np.linalg.qr(np.stack([np.ones(n_samples), times, *sampled], axis=1))
                bases.append((q * np.sign(r.diagonal())).T[2:])
                parameters.append((activation / _SPREADS[-1], np.log(spread), np.log(eps)))
    return torch.tensor(np.array(bases)).float(), torch.tensor(parameters).float()


def check_waveforms(beats: Beats) -> None:
    if beats.sfreq is None or beats.shape[1] < max(_MIN_SECONDS * beats.sfreq, 8):
        raise InputError(
            f"repaired explains waveforms of {_MIN_SECONDS:g} s or more, and these are "
            f"{beats.describe()}. Give such beats and their sfreq, or set repaired=False."
        )


def fit_cell_models(beats: Float32Array, sfreq: float, priors: Sequence[str]) -> Float32Array:
    """(beats, samples) around their R peaks → (beats, N_MEASURES · priors), whatever the gain."""
    x, ramp = torch.from_numpy(beats), torch.linspace(-1, 1, beats.shape[1])
    x = x - x.mean(dim=1, keepdim=True)
    x = nn.functional.normalize(x - (x @ ramp)[:, None] * ramp / (ramp @ ramp))
    candidates = [_lead_bases(prior, beats.shape[1], sfreq) for prior in priors]
    batches = [
        torch.cat([_fit_grid(batch, bases, parameters) for bases, parameters in candidates], dim=1)
        for batch in x.split(_BATCH_SIZE)
    ]
    return torch.cat(batches).numpy()


def _fit_grid(x: Tensor, bases: Tensor, parameters: Tensor) -> Tensor:
    """One prior's measures (beats, N_MEASURES): likelihood-weighted means over the candidates."""
    amplitudes = (x @ bases.flatten(0, 1).T).unflatten(1, bases.shape[:2])
    explained = amplitudes.square().sum(dim=2, keepdim=True)  # (beats, candidates, 1)
    weights = (-_LIKELIHOOD_POWER * (1.0001 - explained).log()).softmax(dim=1)
    fitted = (weights * torch.cat([amplitudes, explained], dim=2)).sum(dim=1)
    return torch.cat([weights[..., 0] @ parameters, fitted], dim=1)


class _DropLastColumns(nn.Module):
    def __init__(self, columns: int) -> None:
        super().__init__()
        self.columns = columns

    def forward(self, x: Tensor) -> Tensor:
        return x[:, : -self.columns]


class RepairedPINNAC(PINNAC):
    """Reads a scaled beat, followed by the ``n_measures`` columns of ``fit_cell_models``."""

    def __init__(
        self, encoder: nn.Module, features: int, classes: int, n_measures: int, dropout: float
    ) -> None:
        super().__init__(
            nn.Sequential(_DropLastColumns(n_measures), encoder), features, classes, ()
        )
        self.n_measures = n_measures
        self.cells = nn.Sequential(
            AveragingNorm(n_measures),
            *dense_layers(n_measures, (64, 64), dropout, norm=False),
            nn.Linear(64, classes),
        )

    def both_logits(self, x: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
        """The logits from h, and from the cells."""
        return self.classifier(h), self.cells(x[:, -self.n_measures :])

    def classify(self, x: Tensor, h: Tensor, states: Tensor | None) -> Tensor:
        return torch.lerp(*self.both_logits(x, h), _CELL_LOGIT_SHARE)
