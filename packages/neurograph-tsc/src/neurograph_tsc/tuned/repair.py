"""The smallest change that makes NeuroGraph-TSC's terms act: match spectra, and scale the terms.

No network can guess a waveform's phase from a summary of it, so the best x̂ is 0. Here each node
reads instead how well a Jansen-Rit column's spectrum matches its own. And one class's mean power is
learnt in a few steps, so the decoder must give each node's α and β power in every half second.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurograph_tsc.paper.cleaning import SFREQ
from neurograph_tsc.paper.network import NeuroGraph
from neurograph_tsc.paper.objective import BANDS, RegularisedObjective, neural_mass_signal
from physioprior.models.layers import AveragingNorm

_LOWEST, _HIGHEST = 3, 35  # Hz that are matched, which are also the bins of a one-second window
_HERTZ = np.arange(_LOWEST, _HIGHEST + 1)
_PACES = np.linspace(0.8, 1.2, 7)  # of a column, as α differs between people
_LOG_ODDS = np.linspace(-4, 2, 13)  # of the column's share in a spectrum
_SLOPES = np.linspace(0, 2, 5)  # of the background, which falls as a power of the frequency
_SHARPNESS = 4.0  # the independent windows that a spectrum is taken to rest on

_WINDOW = 0.5  # seconds, of the band powers
_SCALE = 5.0  # of every λ: it gives the band-power term the cross-entropy's weight
_REACH = 3.0  # the LSTM's states are within ±1, and the targets are z-scores
_FLOOR = 0.05  # of a band's power, so that a silent window is no outlier


def _periodograms(z: Tensor, samples: int, hop: int) -> Tensor:
    """(…, time) → (…, windows, frequencies)."""
    windows = z.unfold(-1, samples, hop) * torch.hann_window(samples, device=z.device)
    return torch.view_as_real(torch.fft.rfft(windows)).square().sum(dim=-1)


def _spectrum(z: Tensor) -> Tensor:
    """(…, time) → (…, Hz)."""
    return _periodograms(z, round(SFREQ), round(SFREQ) // 2).mean(dim=-2)


@cache
def _mixtures() -> tuple[Tensor, Tensor]:
    """Spectra (kinds, ``_HERTZ``) of a column over a background, and their log odds and pace."""
    noise = torch.randn(1, 32, round(16 * SFREQ), generator=torch.Generator().manual_seed(0))
    model_spectrum = _spectrum(neural_mass_signal(0.4 * noise)).mean(dim=(0, 1)).numpy()
    spectra, values = [], []
    for pace in _PACES:
        column = np.interp(_HERTZ / pace, np.arange(len(model_spectrum)), model_spectrum)
        for background in _HERTZ ** -_SLOPES[:, None]:
            for odds in _LOG_ODDS:
                mixture = np.exp(odds) * column / column.sum() + background / background.sum()
                spectra.append(mixture / mixture.sum())
                values.append((odds, pace))
    return torch.tensor(np.array(spectra)).float(), torch.tensor(values).float()


class ColumnMatch(nn.Module):
    """z-scores (batch, nodes, samples) → features (batch, nodes, width) of the matching column."""

    def __init__(self, nodes: int, width: int) -> None:
        super().__init__()
        spectra, values = _mixtures()
        self.spectra, self.values = nn.Buffer(spectra.clone()), nn.Buffer(values.clone())
        self.norm = AveragingNorm(2 * nodes)
        self.linear = nn.Linear(2, width, bias=False)

    def forward(self, z: Tensor) -> Tensor:
        matched = self.matched(z)
        return self.linear(self.norm(matched.flatten(1)).view_as(matched))

    def matched(self, z: Tensor) -> Tensor:
        """(batch, nodes, 2): the column's mean log odds and pace under Whittle's likelihood."""
        seen = F.normalize(_spectrum(z)[..., _LOWEST : _HIGHEST + 1], p=1, dim=-1)
        misfit = seen @ self.spectra.reciprocal().T + self.spectra.log().sum(dim=1)
        return (-_SHARPNESS * misfit).softmax(dim=-1) @ self.values


class MatchingNeuroGraph(NeuroGraph):
    def __init__(self, adjacency: Tensor, *arguments: Any, **settings: Any) -> None:
        super().__init__(adjacency, *arguments, **settings)
        self.decoder = nn.Linear(self.decoder.in_features, len(adjacency) * len(BANDS))
        self.columns: ColumnMatch | None = ColumnMatch(
            len(adjacency), self.attention.residual.out_features
        )

    def _activated(self, x: Tensor, nodes: Tensor) -> Tensor:
        return (nodes + self.columns(x)[:, None] if self.columns else nodes).relu()


def band_courses(z: Tensor, samples: int) -> Tensor:
    """(trials, nodes, time) → log power (trials, windows, nodes, bands), z-scored at each node."""
    hertz = torch.fft.rfftfreq(samples, 1 / SFREQ)
    within = torch.stack([(low <= hertz) & (hertz < high) for low, high in BANDS.values()], dim=1)
    powers = [_periodograms(part, samples, samples) @ within.float() for part in z.split(32)]
    logs = (torch.cat(powers) + _FLOOR).log().transpose(1, 2)
    return (logs - logs.mean(dim=(0, 1))) / (logs.std(dim=(0, 1)) + 1e-6)


class SpectralObjective(RegularisedObjective):
    resident = (*RegularisedObjective.resident, "_wanted")

    def __init__(
        self, inputs: Tensor, targets: Tensor, weights: Mapping[str, float], patch: int
    ) -> None:
        self._steps = max(round(_WINDOW * SFREQ / patch), 1)  # in a window
        self._samples = self._steps * patch
        scaled = {name: _SCALE * weights[name] for name in ("connectivity", "band_power")}
        super().__init__(inputs, targets, scaled)

    def _prepare(self) -> None:
        self._wanted = band_courses(self.inputs, self._samples)

    def _decoded(self, network: NeuroGraph, states: Tensor, targets: Tensor) -> dict[str, Tensor]:
        windows = states.unfold(1, self._steps, self._steps).mean(dim=-1)
        guesses = _REACH * network.decoder(windows)
        return {"band_power": F.mse_loss(guesses, self._wanted[self.rows].flatten(2).to(guesses))}
