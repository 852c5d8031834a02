"""The smallest change that makes PINNAC's priors act: V has to explain the beat's waveform.

With one start and fixed constants, every beat has the same solution. Here the time of the start,
its spread over the cells, and the rate of recovery are the beat's own: those under which a lead
across such cells would look most like it. The equations are solved and not penalised, since heads
that are only taught those values gain nothing. A second classifier reads them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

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
from pinnac.paper.backbones import dense
from pinnac.paper.equations import START
from pinnac.tuned.network import PINNAC

MEASURES = 7  # for each prior: start, spread, recovery, three amplitudes, and the share explained

_UNIT = 0.0129  # seconds in one unit of the equations' time, as Aliev and Panfilov have it
_SPREADS = np.geomspace(0.004, 0.04, 9)  # seconds
# A prior's cell, its values of ε, and its starts in seconds from the R peak. The FitzHugh-Nagumo
# pulse is short, and so may also be the atria's.
_CELLS: dict[str, tuple[Any, tuple[float, ...], Float64Array]] = {
    "ap": (AlievPanfilov(), (0.008, 0.012, 0.018, 0.027), np.arange(-0.06, 0.03, 0.006)),
    "fhn": (CardiacFitzHughNagumo(), (0.1, 0.2), np.arange(-0.26, 0.03, 0.012)),
}
_TIMES = np.arange(-0.2, 1.0, 0.002)  # seconds from a start
_SHARPNESS = 15.0  # half the independent samples in a beat, which sets how sure a fit is
_SHORTEST = 0.2  # seconds
_SHARE = 0.75  # of the logits


def _voltage(prior: str, eps: float) -> Float64Array:
    """V at ``_TIMES``."""
    cell, times = replace(_CELLS[prior][0], eps=eps), torch.from_numpy(_TIMES[_TIMES > -1e-9])
    v = integrate(cell, torch.tensor(START).double(), times / _UNIT, step=0.2)[:, 0].numpy()
    return np.pad(v, (len(_TIMES) - len(v), 0))


@cache
def _leads(prior: str, samples: int, sfreq: float) -> tuple[Tensor, Tensor]:
    """The waveforms that cells can give a lead, (kinds, 3, samples), and their values (kinds, 3).

    A lead reads a difference of voltages: between cells that start earlier and later, on either
    side of them, and that recover sooner and later. Each kind's three are orthonormal, and
    orthogonal to a straight baseline.
    """
    times, step = (np.arange(samples) - samples // 2) / sfreq, _TIMES[1] - _TIMES[0]
    bases, values = [], []
    for eps in _CELLS[prior][1]:
        v, sooner = _voltage(prior, eps), _voltage(prior, 1.3 * eps)
        for spread in _SPREADS:
            waves = [gaussian_filter1d(v, spread / step, order=n, mode="nearest") for n in (1, 2)]
            waves.append(gaussian_filter1d(v - sooner, (spread + 0.014) / step, mode="nearest"))
            for start in _CELLS[prior][2]:
                seen = [np.interp(times - start, _TIMES, wave) for wave in waves]
                q, r = np.linalg.qr(np.stack([np.ones(samples), times, *seen], axis=1))
                bases.append((q * np.sign(r.diagonal())).T[2:])
                values.append((start / _SPREADS[-1], np.log(spread), np.log(eps)))
    return torch.tensor(np.array(bases)).float(), torch.tensor(values).float()


def check_waveforms(beats: Beats) -> None:
    if beats.sfreq is None or beats.shape[1] < max(_SHORTEST * beats.sfreq, 8):
        raise InputError(
            f"repaired explains waveforms of {_SHORTEST:g} s or more, and these are "
            f"{beats.describe()}. Give such beats and their sfreq, or set repaired=False."
        )


def fit_cell_models(beats: Float32Array, sfreq: float, priors: Sequence[str]) -> Float32Array:
    """(beats, samples) around their R peaks → (beats, ``MEASURES`` · priors), whatever the gain."""
    x, slope = torch.from_numpy(beats), torch.linspace(-1, 1, beats.shape[1])
    x = x - x.mean(dim=1, keepdim=True)
    x = nn.functional.normalize(x - (x @ slope)[:, None] * slope / (slope @ slope))
    leads = [_leads(prior, beats.shape[1], sfreq) for prior in priors]
    return torch.cat(
        [
            torch.cat([_fit(part, *prior_arguments) for prior_arguments in leads], 1)
            for part in x.split(2048)
        ]
    ).numpy()


def _fit(x: Tensor, bases: Tensor, values: Tensor) -> Tensor:
    """Means over the kinds, each weighed by its likelihood."""
    amplitudes = (x @ bases.flatten(0, 1).T).unflatten(1, bases.shape[:2])
    shares = amplitudes.square().sum(dim=2, keepdim=True)  # (beats, kinds, 1)
    chances = (-_SHARPNESS * (1.0001 - shares).log()).softmax(dim=1)
    fitted = (chances * torch.cat([amplitudes, shares], dim=2)).sum(dim=1)
    return torch.cat([chances[..., 0] @ values, fitted], dim=1)


class _Before(nn.Module):
    def __init__(self, columns: int) -> None:
        super().__init__()
        self.columns = columns

    def forward(self, x: Tensor) -> Tensor:
        return x[:, : -self.columns]


class RepairedPINNAC(PINNAC):
    """Reads a scaled beat, followed by the ``measures`` columns of :func:`fit_cell_models`."""

    def __init__(
        self, encoder: nn.Module, features: int, classes: int, measures: int, dropout: float
    ) -> None:
        super().__init__(nn.Sequential(_Before(measures), encoder), features, classes, ())
        self.measures = measures
        self.cells = nn.Sequential(
            AveragingNorm(measures),
            *dense(measures, (64, 64), dropout, norm=False),
            nn.Linear(64, classes),
        )

    def both(self, x: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
        """The logits from h, and from the cells."""
        return self.classifier(h), self.cells(x[:, -self.measures :])

    def classify(self, x: Tensor, h: Tensor, states: Tensor | None) -> Tensor:
        return torch.lerp(*self.both(x, h), _SHARE)
