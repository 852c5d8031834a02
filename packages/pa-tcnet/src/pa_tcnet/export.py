"""PA-TCNet's logits in plain PyTorch, for ``to_module``."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from pa_tcnet.tuned import power
from pa_tcnet.tuned.additions import Additions
from pa_tcnet.tuned.hands import erd_readout, training
from pa_tcnet.tuned.hands.rest_readout import RestReadout
from physioprior.models.export.linear import Mixing, Readout, constant
from physioprior.models.export.matrices import identity_like, logm
from physioprior.models.export.spectra import WhitenedCovariances, fourier_basis, powers
from physioprior.signals.arrays import Float32Array, Float64Array


class _ShrunkLogm(nn.Module):
    def forward(self, whitened: Tensor) -> Tensor:
        return logm(whitened + power.SHRINKAGE * identity_like(whitened))


class Logits(nn.Module):
    """``Additions.logits`` as a module: (trials, channels, samples) → (trials, classes)."""

    def __init__(
        self, network: nn.Module, additions: Additions, power_weight: float, samples: int
    ) -> None:
        super().__init__()
        self.network, self.mirror, self.power_weight = network, additions.mirror, power_weight
        self.whitening = nn.Identity() if additions.whitener is None else Mixing(additions.whitener)
        self.readout: nn.Module | None = None
        if readout := additions.readout:
            covariances = WhitenedCovariances(
                samples, float(readout.sfreq), readout.windows, readout.bands, readout.whiteners
            )
            self.readout = nn.Sequential(
                covariances, _ShrunkLogm(), Readout(readout.weights, readout.bias)
            )

    def forward(self, signals: Tensor) -> Tensor:
        x = self.whitening(signals)
        logits = self.mirror.averaged(self.network, x) if self.mirror else self.network(x)
        return logits.lerp(self.readout(x).float(), self.power_weight) if self.readout else logits


class _FramePowers(nn.Module):
    """``erd_readout.frame_powers`` as a module."""

    def __init__(self, samples: int) -> None:
        super().__init__()
        times = np.arange(samples)
        self.frames = constant(erd_readout.split_frames(times), torch.int64)
        self.basis = constant(fourier_basis(erd_readout.TAPER, times[erd_readout.BINS]))

    def forward(self, sources: Tensor) -> Tensor:
        return powers(sources[:, :, self.frames] @ self.basis)


class HandsLogits(nn.Module):
    """The logits of ``HandsClassifier`` as a module. ``filters`` is (sources, channels)."""

    def __init__(
        self,
        network: nn.Module,
        filters: Float32Array,
        weights: Float64Array,
        power_weight: float,
        samples: int,
    ) -> None:
        super().__init__()
        self.network, self.sources, self.power_weight = network, Mixing(filters[:2]), power_weight
        times = np.arange(samples)  # cutting these into crops gives their indices
        self.crops = constant(training.overlapping_crops(times[None, None])[0, :, 0], torch.int64)
        self.powers = _FramePowers(samples)
        frame_weights = erd_readout.weights_for_length(len(self.powers.frames), weights)
        readout_weights = np.multiply.outer((0.5, -0.5), [frame_weights, -frame_weights])
        self.readout = Readout(readout_weights, np.zeros(2))

    def forward(self, signals: Tensor) -> Tensor:
        sources = self.sources(signals)
        sources = sources / (sources.square().mean(dim=(1, 2), keepdim=True) + 1e-20).sqrt()
        crops = sources[:, :, self.crops].transpose(1, 2)  # (trials, crops, 2, samples)
        crop_logits = training.MIRROR.averaged(self.network, crops.flatten(0, 1))
        spectra = self.powers(sources)  # (trials, 2, frames, bins)
        floor = erd_readout.POWER_FLOOR * spectra.mean(dim=(1, 2), keepdim=True)
        log_power = (spectra + floor + 1e-12).log()
        network_logits = crop_logits.unflatten(0, crops.shape[:2]).mean(dim=1)
        return network_logits.lerp(self.readout(log_power).float(), self.power_weight)


class WithRest(nn.Module):
    """``rest_readout.with_rest`` as a module, with the classes in the model's ``order``."""

    def __init__(self, readout: RestReadout, order: list[int], samples: int) -> None:
        super().__init__()
        self.sources, self.powers = Mixing(readout.filters), _FramePowers(samples)
        self.floors, self.order = constant(readout.floors), constant(order, torch.int64)
        self.readout = Readout(readout.weights, [readout.bias])

    def forward(self, hand_logits: Tensor, signals: Tensor) -> Tensor:
        rest = self.readout((self.powers(self.sources(signals)) + self.floors).log())
        has_both_hands = len(self.order) == 3
        hands = hand_logits.log_softmax(dim=1) + math.log(2) if has_both_hands else 0 * rest
        return torch.cat([hands, rest], dim=1)[:, self.order]
