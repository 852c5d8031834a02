"""PA-TCNet's logits in plain PyTorch, for ``to_module``."""

import numpy as np
import torch
from torch import Tensor, nn

from pa_tcnet.tuned import power
from pa_tcnet.tuned.additions import Additions
from pa_tcnet.tuned.hands import erd_readout, training
from physioprior.models.export.linear import Mixing, Readout, constant
from physioprior.models.export.matrices import identity_like, logm
from physioprior.models.export.spectra import WhitenedCovariances, fourier_basis, powers
from physioprior.signals.arrays import Float32Array, Float64Array


class _Logarithms(nn.Module):
    def forward(self, whitened: Tensor) -> Tensor:
        return logm(whitened + power.SHRINKAGE * identity_like(whitened))


class Logits(nn.Module):
    """:meth:`Additions.logits`."""

    def __init__(self, network: nn.Module, ours: Additions, share: float, samples: int) -> None:
        super().__init__()
        self.network, self.mirror, self.share = network, ours.mirror, share
        self.whitening = nn.Identity() if ours.whitener is None else Mixing(ours.whitener)
        self.readout = (fitted := ours.readout) and nn.Sequential(
            WhitenedCovariances(
                samples, float(fitted.sfreq), fitted.windows, fitted.bands, fitted.whiteners
            ),
            _Logarithms(),
            Readout(fitted.weights, fitted.bias),
        )

    def forward(self, signals: Tensor) -> Tensor:
        x = self.whitening(signals)
        logits = self.mirror.averaged(self.network, x) if self.mirror else self.network(x)
        return logits.lerp(self.readout(x).float(), self.share) if self.readout else logits


class HandsLogits(nn.Module):
    """Those of the model of the hands, with its ``filters`` (sources, channels)."""

    def __init__(
        self,
        network: nn.Module,
        filters: Float32Array,
        weights: Float64Array,
        share: float,
        samples: int,
    ) -> None:
        super().__init__()
        self.network, self.sources, self.share = network, Mixing(filters[:2]), share
        times = np.arange(samples)
        self.crops = constant(training.crops(times[None, None])[0, :, 0], torch.int64)
        self.frames = constant(erd_readout.frames(times), torch.int64)
        self.basis = constant(fourier_basis(erd_readout.TAPER, times[erd_readout.BINS]))
        odds = erd_readout.weights_for(len(self.frames), weights)
        self.readout = Readout(np.multiply.outer((0.5, -0.5), [odds, -odds]), np.zeros(2))

    def forward(self, signals: Tensor) -> Tensor:
        sources = self.sources(signals)
        sources = sources / (sources.square().mean(dim=(1, 2), keepdim=True) + 1e-20).sqrt()
        crops = sources[:, :, self.crops].transpose(1, 2)  # (trials, crops, 2, samples)
        logits = training.MIRROR.averaged(self.network, crops.flatten(0, 1))
        spectra = powers(sources[:, :, self.frames] @ self.basis)  # (trials, 2, frames, bins)
        logs = (spectra + erd_readout.FLOOR * spectra.mean(dim=(1, 2), keepdim=True) + 1e-12).log()
        heard = logits.unflatten(0, crops.shape[:2]).mean(dim=1)
        return heard.lerp(self.readout(logs).float(), self.share)
