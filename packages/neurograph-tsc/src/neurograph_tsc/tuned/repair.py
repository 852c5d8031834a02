"""Our repair of NeuroGraph-TSC's terms: match spectra instead of waveforms, and scale the terms.

No network can recover a waveform's phase from a summary of it, so the best x̂ is 0. Here, each node
gets the features of the Jansen-Rit column that best matches its spectrum. Also, a class's mean
power is learnt in a few steps, so the decoder predicts each node's α and β power every half second.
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

_MIN_HZ, _MAX_HZ = 3, 35  # the range that is matched; in a window of 1 s, also the bin indices
_FREQUENCIES = np.arange(_MIN_HZ, _MAX_HZ + 1)
# The grid of candidate spectra
_FREQUENCY_FACTORS = np.linspace(0.8, 1.2, 7)  # of the column, since α differs between people
_LOG_ODDS = np.linspace(-4, 2, 13)  # of the column's power against the background's
_SLOPES = np.linspace(0, 2, 5)  # exponents of the power-law background
_SHARPNESS = 4.0  # the number of independent windows that the likelihood assumes

_WINDOW_SECONDS = 0.5  # of the band powers
_TERM_SCALE = 5.0  # multiplies each λ, so the band-power term weighs as much as the cross-entropy
_DECODER_GAIN = 3.0  # since the LSTM's states are within ±1, and the targets are z-scores
_POWER_FLOOR = 0.05  # added before the logarithm, so that a silent window is no outlier


def _periodograms(z: Tensor, samples: int, hop: int) -> Tensor:
    """(…, time) → (…, windows, frequencies)."""
    windows = z.unfold(-1, samples, hop) * torch.hann_window(samples, device=z.device)
    return torch.view_as_real(torch.fft.rfft(windows)).square().sum(dim=-1)


def _spectrum(z: Tensor) -> Tensor:
    """(…, time) → (…, Hz)."""
    return _periodograms(z, round(SFREQ), round(SFREQ) // 2).mean(dim=-2)


@cache
def _mixtures() -> tuple[Tensor, Tensor]:
    """Spectra of a column plus a background, and each one's log odds and frequency factor."""
    noise = torch.randn(1, 32, round(16 * SFREQ), generator=torch.Generator().manual_seed(0))
    model_spectrum = _spectrum(neural_mass_signal(0.4 * noise)).mean(dim=(0, 1)).numpy()
    spectra, values = [], []
    for frequency_factor in _FREQUENCY_FACTORS:
        column = np.interp(
            _FREQUENCIES / frequency_factor, np.arange(len(model_spectrum)), model_spectrum
        )
        for background in _FREQUENCIES ** -_SLOPES[:, None]:
            for log_odds in _LOG_ODDS:
                mixture = np.exp(log_odds) * column / column.sum() + background / background.sum()
                spectra.append(mixture / mixture.sum())
                values.append((log_odds, frequency_factor))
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
        parameters = self.posterior_mean(z)
        return self.linear(self.norm(parameters.flatten(1)).view_as(parameters))

    def posterior_mean(self, z: Tensor) -> Tensor:
        """(batch, nodes, 2): the log odds and the frequency factor, by Whittle's likelihood."""
        observed = F.normalize(_spectrum(z)[..., _MIN_HZ : _MAX_HZ + 1], p=1, dim=-1)
        neg_log_likelihood = observed @ self.spectra.reciprocal().T + self.spectra.log().sum(dim=1)
        return (-_SHARPNESS * neg_log_likelihood).softmax(dim=-1) @ self.values


class MatchingNeuroGraph(NeuroGraph):
    """``NeuroGraph`` with ``ColumnMatch`` features at each node, and a decoder of band powers."""

    def __init__(self, adjacency: Tensor, *arguments: Any, **settings: Any) -> None:
        super().__init__(adjacency, *arguments, **settings)
        self.decoder = nn.Linear(self.decoder.in_features, len(adjacency) * len(BANDS))
        self.columns: ColumnMatch | None = ColumnMatch(
            len(adjacency), self.attention.residual.out_features
        )

    def _activate_nodes(self, x: Tensor, nodes: Tensor) -> Tensor:
        if self.columns:
            nodes = nodes + self.columns(x)[:, None]
        return nodes.relu()


def band_power_time_courses(z: Tensor, samples: int) -> Tensor:
    """(trials, nodes, time) → log power (trials, windows, nodes, bands), z-scored at each node."""
    frequencies = torch.fft.rfftfreq(samples, 1 / SFREQ)
    in_band = torch.stack(
        [(low <= frequencies) & (frequencies < high) for low, high in BANDS.values()], dim=1
    )
    powers = [_periodograms(batch, samples, samples) @ in_band.float() for batch in z.split(32)]
    log_power = (torch.cat(powers) + _POWER_FLOOR).log().transpose(1, 2)
    return (log_power - log_power.mean(dim=(0, 1))) / (log_power.std(dim=(0, 1)) + 1e-6)


class SpectralObjective(RegularisedObjective):
    """The connectivity term, and a band-power term for each node and half second."""

    data_attributes = (*RegularisedObjective.data_attributes, "_band_powers")

    def __init__(
        self, inputs: Tensor, targets: Tensor, weights: Mapping[str, float], patch: int
    ) -> None:
        self._steps = max(round(_WINDOW_SECONDS * SFREQ / patch), 1)  # in a window
        self._samples = self._steps * patch
        scaled = {name: _TERM_SCALE * weights[name] for name in ("connectivity", "band_power")}
        super().__init__(inputs, targets, scaled)

    def _prepare_targets(self) -> None:
        self._band_powers = band_power_time_courses(self.inputs, self._samples)

    def _reconstruction_terms(
        self, network: NeuroGraph, states: Tensor, targets: Tensor
    ) -> dict[str, Tensor]:
        windows = states.unfold(1, self._steps, self._steps).mean(dim=-1)
        predicted = _DECODER_GAIN * network.decoder(windows)
        expected = self._band_powers[self.rows].flatten(2).to(predicted)
        return {"band_power": F.mse_loss(predicted, expected)}
