"""NeuroGraph-TSC's cleaning and logits in plain PyTorch, for ``to_module``."""

import copy

import numpy as np
import pywt
import torch
import torch.nn.functional as F
from pyriemann.geometry.base import invsqrtm
from torch import Tensor, nn

from neurograph_tsc.kernels.attention import attend_densely
from neurograph_tsc.paper import cleaning
from neurograph_tsc.paper.network import GraphAttention
from neurograph_tsc.tuned import relative
from neurograph_tsc.tuned.subject_readout import SubjectReadout
from physioprior.models.export.filters import BandPass, Convolution, pad_odd
from physioprior.models.export.linear import Readout, constant
from physioprior.models.export.matrices import identity_like, logm
from physioprior.models.export.spectra import fourier_basis, powers


class _WithoutArtefacts(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.trend, bank = Convolution(cleaning.TREND), pywt.Wavelet(cleaning.WAVELET).filter_bank
        self.analysis = constant(np.array(bank[:2])[:, None, ::-1])
        self.synthesis = constant(np.array(bank[2:])[:, None])

    def forward(self, x: Tensor) -> Tensor:
        samples, taps = x.shape[-1], self.analysis.shape[-1]
        trend = self.trend(pad_odd(x, len(cleaning.TREND) // 2))[..., -samples:]
        smooth, details = (x - trend).reshape(-1, 1, samples), []
        for _ in range(cleaning.levels(samples)):
            before, after = smooth[..., : taps - 2].flip(-1), smooth[..., 1 - taps :].flip(-1)
            both = F.conv1d(torch.cat([before, smooth, after], dim=-1), self.analysis, stride=2)
            smooth = both[:, :1]
            details.append(_clipped(both[:, 1:]))
        smooth = _clipped(smooth)
        for detail in reversed(details):
            both = torch.cat([smooth[..., : detail.shape[-1]], detail], dim=1)
            smooth = F.conv_transpose1d(both, self.synthesis, stride=2, padding=taps - 2)
        return smooth[..., :samples].reshape(x.shape)


def _clipped(part: Tensor) -> Tensor:
    count, ranked = part.shape[-1], part.abs().sort(dim=-1).values
    median = ranked[..., (count - 1) // 2 : count // 2 + 1].mean(dim=-1, keepdim=True)
    return part.minimum(cleaning.OUTLIER * median).maximum(-cleaning.OUTLIER * median)


class Cleaning(nn.Module):
    """:func:`neurograph_tsc.paper.cleaning.cleaned`."""

    def __init__(self, band: tuple[float, float] | None, artefacts: bool, samples: int) -> None:
        super().__init__()
        self.artefacts = _WithoutArtefacts() if artefacts else nn.Identity()
        self.band_pass = BandPass(cleaning.SFREQ, band, samples) if band else nn.Identity()

    def forward(self, signals: Tensor) -> Tensor:
        x = self.band_pass(self.artefacts(signals))
        x = x - x.mean(dim=-1, keepdim=True)
        spread = x.square().mean(dim=-1, keepdim=True).sqrt()
        return x / spread.where(
            spread > cleaning.FLAT * spread.amax(dim=1, keepdim=True), torch.inf
        )


def plain(network: nn.Module) -> nn.Module:
    network = copy.deepcopy(network)
    assert isinstance(network.attention, GraphAttention)
    network.attention.attend = attend_densely
    return network


class RelativeLogits(nn.Module):
    """Those of the tuned model, from z-scores."""

    def __init__(
        self, network: nn.Module, personal: SubjectReadout, share: float, samples: int
    ) -> None:
        super().__init__()
        usual, window = personal.nameless_average(), relative.WINDOW
        self.network, self.share, self.log_power = network, share, constant(usual.log_power)
        self.whitener = constant(invsqrtm(usual.correlation[0].astype(float)), torch.float64)
        self.readout = Readout(personal.readout[:, :-1], personal.readout[:, -1])
        starts = np.arange(0, samples - window + 1, window // 2)
        self.windows = constant(np.add.outer(starts, np.arange(window)), torch.int64)
        self.basis = constant(fourier_basis(np.hanning(window), range(relative.BANDS[-1][1])))

    def forward(self, z: Tensor) -> Tensor:
        bins = z[:, :, self.windows] @ self.basis  # (trials, channels, windows, 2 · Hz)
        bands = [bins[..., 2 * low : 2 * high] for low, high in relative.BANDS]
        power = torch.stack([powers(band[:, :, ::2]).mean(dim=-1) for band in bands], dim=-1)
        logits = self.network(((power + relative.FLOOR).log() - self.log_power).flatten(2))

        units = [_unit(band.flatten(2), 1e-9) for band in bands]
        x = torch.stack([unit @ unit.mT for unit in units], dim=1).double()
        x = (1 - relative.SHRINKAGE) * x + relative.SHRINKAGE * identity_like(x)
        couplings = _unit(logm(self.whitener @ x @ self.whitener).flatten(1), 1e-6)
        return logits.lerp(self.readout(couplings).float(), self.share)


def _unit(x: Tensor, least: float) -> Tensor:
    return x / ((x * x).sum(dim=-1, keepdim=True).sqrt() + least)
