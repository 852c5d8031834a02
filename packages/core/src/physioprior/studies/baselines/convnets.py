"""EEGNet, ShallowConvNet and FBCNet, from braindecode, in our training loop."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, Self

import mne
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from physioprior._utils.errors import check_choice, import_extra
from physioprior.models.eeg import EEGClassifier
from physioprior.models.settings import has_settings
from physioprior.models.training.loop import Objective, crop, infer
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.studies.baselines.fast_layers import (
    JoinedConvolutions,
    OverlappingMeans,
    SpatialFirst,
)


@dataclass(frozen=True)
class Architecture:
    build: Callable[[int, int, int], nn.Module]  # from the channels, samples and classes
    sfreq: float  # the rate in Hz that its kernels were designed for
    min_samples: int  # the shortest input that it accepts


def braindecode_models() -> ModuleType:
    with warnings.catch_warnings(), mne.use_log_level("error"):  # MNE may log its warnings too
        warnings.simplefilter("ignore")  # about models that we do not use
        return import_extra("braindecode.models", "baselines")


def from_braindecode(name: str, **arguments: Any) -> Callable[[int, int, int], nn.Module]:
    return lambda n_chans, n_times, n_outputs: getattr(braindecode_models(), name)(
        n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, **arguments
    )


def shallow_convnet(n_chans: int, n_times: int, n_outputs: int) -> nn.Module:
    """ShallowFBCSPNet, with faster layers that compute the same."""
    network: Any = from_braindecode("ShallowFBCSPNet")(n_chans, n_times, n_outputs)
    stem = network.conv_time_spat
    network.conv_time_spat = JoinedConvolutions(stem.conv_time, stem.conv_spat, time_axis=2)
    network.pool = OverlappingMeans(75, 15, time_axis=2)  # its width and stride in samples
    return network


def eegnet(n_chans: int, n_times: int, n_outputs: int) -> nn.Module:
    """EEGNet, with faster layers that compute the same."""
    # The default momentum of 0.01 leaves its batch norms unsettled after a short schedule.
    network: Any = from_braindecode("EEGNet", batch_norm_momentum=0.1)(n_chans, n_times, n_outputs)
    layers = network.conv_temporal, network.bnorm_temporal, network.conv_spatial
    network.conv_temporal = SpatialFirst(*layers)
    network.bnorm_temporal = network.conv_spatial = nn.Identity()
    return network


_fbcnet = from_braindecode("FBCNet", sfreq=128.0, n_bands=[(hz, hz + 4) for hz in range(4, 40, 4)])


class _Scaled(nn.Module):
    """Divides the input by the training set's standard deviation."""

    def __init__(self, network: nn.Module, scale: float) -> None:
        super().__init__()
        self.network = network
        self.scale = nn.Buffer(torch.tensor(scale))

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x / self.scale)


class RandomCrops(Objective):
    """Cross-entropy on a random crop of `length` samples from each trial."""

    def __init__(self, inputs: Signals, targets: NDArray[np.int64], length: int) -> None:
        super().__init__(torch.from_numpy(inputs), torch.from_numpy(targets))
        self.length = length

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        n_starts = self.inputs.shape[2] - self.length + 1
        starts = torch.randint_like(rows, n_starts) if n_starts > 1 else torch.zeros_like(rows)
        return crop(self.inputs, rows, starts, self.length), self.targets[rows]


@has_settings
class ConvNetClassifier(EEGClassifier):
    """`architecture` is `"eegnet"`, `"shallow"` or `"fbcnet"`.

    With `crop`, it trains on random crops of that many seconds, and predicts from the mean logits
    of evenly spaced crops.
    """

    _architectures: ClassVar[Mapping[str, Architecture]] = {
        "eegnet": Architecture(eegnet, 128.0, 64),
        "shallow": Architecture(shallow_convnet, 250.0, 100),
        "fbcnet": Architecture(_fbcnet, 128.0, 64),
    }
    _scale = 1.0  # µV; a loaded model reads it from its weights

    architecture: str = "eegnet"
    band: tuple[float, float] | None = (8.0, 30.0)
    crop: float | None = None
    epochs: int = 200
    learning_rate: float = 0.003
    weight_decay: float = 0.001
    schedule: str = "cosine"

    def fit(self, X: Any, y: Any) -> Self:
        self._train(self._supervised_objective(X, y))
        return self

    def _prepare_training(self, X: Any, y: Any) -> tuple[Signals, NDArray[np.int64]]:
        check_choice("architecture", self.architecture, self._architectures)
        self._begin_fit()
        architecture = self._architectures[self.architecture]
        preprocessing = Preprocessing(self.band, architecture.sfreq)
        return self._training_inputs(X, y, preprocessing, architecture.min_samples)

    def _supervised_objective(self, X: Any, y: Any) -> Objective:
        inputs, targets = self._prepare_training(X, y)
        self._scale = float(np.std(inputs))
        return RandomCrops(inputs, targets, self._crop_samples)

    @property
    def _crop_samples(self) -> int:
        """The length of the network's input."""
        n_times, sfreq = self.front_end_.n_times, self.front_end_.preprocessing.sfreq
        return n_times if self.crop is None else min(round(self.crop * sfreq), n_times)

    def _logits(self, inputs: Tensor) -> Tensor:
        n_times, length = inputs.shape[-1], self._crop_samples
        starts = np.linspace(0, n_times - length, math.ceil(n_times / length)).astype(int)
        windows = (inputs[..., start : start + length] for start in starts)
        return torch.stack([infer(self.network_, window) for window in windows]).mean(dim=0)

    def _build_network(self) -> nn.Module:
        build = self._architectures[self.architecture].build
        network = build(self.front_end_.n_chans, self._crop_samples, len(self.classes_))
        return _Scaled(network, self._scale)
