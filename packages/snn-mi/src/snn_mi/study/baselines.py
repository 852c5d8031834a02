"""The paper's CNN, LSTM and Transformer. Each maps z-scores (batch, channels, samples) to logits.

The paper gives their widths and depths. Pooling, dropout and the length of a step are ours.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from physioprior._utils.errors import check_choice
from physioprior.models.settings import has_settings
from snn_mi.paper.pipeline import WindowedClassifier

_DROPOUT = 0.25
_POOL_SIZES = (4, 10)
_LSTM_STEP_SAMPLES = 5
_TOKEN_SAMPLES = 10


def cnn(n_chans: int, n_times: int, n_outputs: int) -> nn.Module:
    layers = nn.Sequential()
    for inputs, outputs, pool in zip((n_chans, 32), (32, 64), _POOL_SIZES, strict=True):
        layers.extend([nn.Conv1d(inputs, outputs, 3, padding=1), nn.BatchNorm1d(outputs)])
        layers.extend([nn.MaxPool1d(pool), nn.ReLU()])
        n_times //= pool
    layers.extend([nn.Flatten(), nn.Dropout(2 * _DROPOUT), nn.Linear(64 * n_times, 64), nn.ReLU()])
    return layers.append(nn.Linear(64, n_outputs))


def _split_into_steps(z: Tensor, samples: int) -> Tensor:
    """(batch, channels, time) → (batch, steps, channels · samples)."""
    return z.unfold(2, samples, samples).transpose(1, 2).flatten(2)


class LSTM(nn.Module):
    """Two layers of 64 units, whose outputs are averaged over time."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_chans * _LSTM_STEP_SAMPLES, 64, 2, batch_first=True)
        self.readout = nn.Sequential(nn.Dropout(_DROPOUT), nn.Linear(64, n_outputs))

    def forward(self, z: Tensor) -> Tensor:
        outputs, _ = self.lstm(_split_into_steps(z, _LSTM_STEP_SAMPLES))
        return self.readout(outputs.mean(dim=1))


class Transformer(nn.Module):
    """Two encoder blocks of four heads and width 128, with sinusoidal positions."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
        super().__init__()
        width = 128
        frequencies = 10_000 ** (-torch.arange(0, width, 2) / width)
        angles = torch.arange(n_times // _TOKEN_SAMPLES)[:, None] * frequencies
        self.positions = nn.Buffer(torch.cat([angles.sin(), angles.cos()], dim=1))
        self.embedding = nn.Linear(n_chans * _TOKEN_SAMPLES, width)
        self.blocks = nn.Sequential(
            *(nn.TransformerEncoderLayer(width, 4, width, 0.0, batch_first=True) for _ in range(2))
        )
        self.readout = nn.Sequential(nn.Dropout(_DROPOUT), nn.Linear(width, n_outputs))

    def forward(self, z: Tensor) -> Tensor:
        tokens = self.embedding(_split_into_steps(z, _TOKEN_SAMPLES)) + self.positions
        return self.readout(self.blocks(tokens).mean(dim=1))


_NETWORKS: dict[str, Callable[[int, int, int], nn.Module]] = {
    "cnn": cnn,
    "lstm": LSTM,
    "transformer": Transformer,
}


@has_settings
class BaselineClassifier(WindowedClassifier):
    """``architecture`` is ``"cnn"``, ``"lstm"`` or ``"transformer"``, in the paper's pipeline."""

    architecture: str = "cnn"

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("architecture", self.architecture, _NETWORKS)

    def _build_network(self) -> nn.Module:
        _, length = self._windows()
        return _NETWORKS[self.architecture](self.front_end_.n_chans, length, len(self.classes_))
