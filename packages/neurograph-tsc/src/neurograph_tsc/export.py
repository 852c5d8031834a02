"""NeuroGraph-TSC's cleaning and logits in plain PyTorch, for ``to_module``."""

import copy

import numpy as np
import pywt
import torch
import torch.nn.functional as F
from pyriemann.geometry.base import invsqrtm
from torch import Tensor, nn

from neurograph_tsc.paper import cleaning
from neurograph_tsc.paper.network import GraphAttention
from neurograph_tsc.tuned import relative
from neurograph_tsc.tuned.subject_readout import SubjectReadout
from physioprior.models.export.filters import BandPass, Convolution, pad_odd
from physioprior.models.export.linear import Readout, constant
from physioprior.models.export.matrices import identity_like, logm
from physioprior.models.export.spectra import fourier_basis, powers


class _ArtefactRemoval(nn.Module):
    """``detrend`` and ``clip_wavelet_outliers``, with convolutions in place of PyWavelets."""

    def __init__(self) -> None:
        super().__init__()
        self.trend = Convolution(cleaning.TREND_FILTER)
        bank = pywt.Wavelet(cleaning.WAVELET).filter_bank
        self.analysis = constant(np.array(bank[:2])[:, None, ::-1])
        self.synthesis = constant(np.array(bank[2:])[:, None])

    def forward(self, x: Tensor) -> Tensor:
        samples, taps = x.shape[-1], self.analysis.shape[-1]
        trend = self.trend(pad_odd(x, len(cleaning.TREND_FILTER) // 2))[..., -samples:]
        approximation, details = (x - trend).reshape(-1, 1, samples), []
        for _ in range(cleaning.wavelet_levels(samples)):
            before = approximation[..., : taps - 2].flip(-1)  # symmetric padding
            after = approximation[..., 1 - taps :].flip(-1)
            padded = torch.cat([before, approximation, after], dim=-1)
            pair = F.conv1d(padded, self.analysis, stride=2)
            approximation = pair[:, :1]
            details.append(_clip_outliers(pair[:, 1:]))
        approximation = _clip_outliers(approximation)
        for detail in reversed(details):
            pair = torch.cat([approximation[..., : detail.shape[-1]], detail], dim=1)
            approximation = F.conv_transpose1d(pair, self.synthesis, stride=2, padding=taps - 2)
        return approximation[..., :samples].reshape(x.shape)


def _clip_outliers(coefficients: Tensor) -> Tensor:
    count, magnitudes = coefficients.shape[-1], coefficients.abs().sort(dim=-1).values
    median = magnitudes[..., (count - 1) // 2 : count // 2 + 1].mean(dim=-1, keepdim=True)
    limit = cleaning.OUTLIER_THRESHOLD * median
    return coefficients.minimum(limit).maximum(-limit)


class Cleaning(nn.Module):
    """``cleaning.preprocess`` as a module."""

    def __init__(self, band: tuple[float, float] | None, artefacts: bool, samples: int) -> None:
        super().__init__()
        self.artefacts = _ArtefactRemoval() if artefacts else nn.Identity()
        self.band_pass = BandPass(cleaning.SFREQ, band, samples) if band else nn.Identity()

    def forward(self, signals: Tensor) -> Tensor:
        x = self.band_pass(self.artefacts(signals))
        x = x - x.mean(dim=-1, keepdim=True)
        std = x.square().mean(dim=-1, keepdim=True).sqrt()
        is_active = std > cleaning.FLAT_THRESHOLD * std.amax(dim=1, keepdim=True)
        return x / std.where(is_active, torch.inf)


def with_dense_attention(network: nn.Module) -> nn.Module:
    network = copy.deepcopy(network)
    assert isinstance(network.attention, GraphAttention)
    network.attention.kernels = "dense"
    return network


class RelativeLogits(nn.Module):
    """The logits of a model with ``relative=True``, from z-scores (trials, channels, samples)."""

    def __init__(
        self,
        network: nn.Module,
        subject_readout: SubjectReadout,
        readout_weight: float,
        samples: int,
    ) -> None:
        super().__init__()
        average, window = subject_readout.default_average(), relative.WINDOW
        self.network, self.readout_weight = network, readout_weight
        self.log_power = constant(average.log_power)
        self.whitener = constant(invsqrtm(average.correlation[0].astype(float)), torch.float64)
        self.readout = Readout(subject_readout.readout[:, :-1], subject_readout.readout[:, -1])
        starts = np.arange(0, samples - window + 1, window // 2)
        self.windows = constant(np.add.outer(starts, np.arange(window)), torch.int64)
        self.basis = constant(fourier_basis(np.hanning(window), range(relative.BANDS[-1][1])))

    def forward(self, z: Tensor) -> Tensor:
        bins = z[:, :, self.windows] @ self.basis  # (trials, channels, windows, 2 · Hz)
        bands = [bins[..., 2 * low : 2 * high] for low, high in relative.BANDS]
        power = torch.stack([powers(band[:, :, ::2]).mean(dim=-1) for band in bands], dim=-1)
        logits = self.network(((power + relative.POWER_FLOOR).log() - self.log_power).flatten(2))

        units = [_normalise(band.flatten(2), 1e-9) for band in bands]
        x = torch.stack([unit @ unit.mT for unit in units], dim=1).double()
        x = (1 - relative.SHRINKAGE) * x + relative.SHRINKAGE * identity_like(x)
        couplings = _normalise(logm(self.whitener @ x @ self.whitener).flatten(1), 1e-6)
        return logits.lerp(self.readout(couplings).float(), self.readout_weight)


def _normalise(x: Tensor, eps: float) -> Tensor:
    return x / ((x * x).sum(dim=-1, keepdim=True).sqrt() + eps)
