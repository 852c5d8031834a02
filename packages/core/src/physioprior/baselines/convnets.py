"""EEGNet, ShallowConvNet and FBCNet, from braindecode, in our training loop."""

import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from physioprior.errors import check_choice, import_extra
from physioprior.learning.checks import encode_labels
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.loop import Objective, infer
from physioprior.recordings.filters import Preprocessing

# braindecode's class, the rate in Hz that its kernels were designed for, the fewest samples, and
# other arguments. EEGNet's own momentum of 0.01 leaves its norms unsettled after a short schedule.
_ARCHITECTURES: dict[str, tuple[str, float, int, dict[str, Any]]] = {
    "eegnet": ("EEGNet", 128.0, 64, {"batch_norm_momentum": 0.1}),
    "shallow": ("ShallowFBCSPNet", 250.0, 100, {}),
    "fbcnet": (
        "FBCNet",
        128.0,
        64,
        {"sfreq": 128.0, "n_bands": [(f, f + 4) for f in range(4, 40, 4)]},
    ),
}


def braindecode_models() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about models that we do not use
        return import_extra("braindecode.models", "baselines")


class _Scaled(nn.Module):
    """Divides the input by the training set's standard deviation."""

    def __init__(self, network: nn.Module, scale: float) -> None:
        super().__init__()
        self.network = network
        self.scale = nn.Buffer(torch.tensor(scale))

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x / self.scale)


class _Crops(Objective):
    def __init__(self, inputs: Tensor, targets: Tensor, length: int) -> None:
        super().__init__(inputs.unfold(2, length, 1), targets)  # (trials, channels, starts, length)

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        choices = self.inputs.shape[2]
        starts = torch.randint(choices, rows.shape) if choices > 1 else torch.zeros_like(rows)
        return self.inputs[rows, :, starts], self.targets[rows]


class ConvNetClassifier(EEGClassifier):
    """``architecture`` is ``"eegnet"``, ``"shallow"`` or ``"fbcnet"``.

    With ``crop``, it trains on random stretches of so many seconds, and averages a trial's logits.
    """

    _scale = 1.0  # µV; a loaded model has its own among its weights

    def __init__(
        self,
        architecture: str = "eegnet",
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        unit: str = "uV",
        band: tuple[float, float] | None = (8.0, 30.0),
        crop: float | None = None,
        epochs: int = 200,
        batch_size: int = 32,
        learning_rate: float = 0.003,
        weight_decay: float = 0.001,
        schedule: str = "cosine",
        random_state: int | None = 0,
        device: str = "auto",
        kernels: str = "auto",
        verbose: bool = False,
    ) -> None:
        self.architecture = architecture
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.unit = unit
        self.band = band
        self.crop = crop
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.random_state = random_state
        self.device = device
        self.kernels = kernels
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> Self:
        check_choice("architecture", self.architecture, _ARCHITECTURES)
        self._begin_fit()
        _, rate, shortest, _ = _ARCHITECTURES[self.architecture]
        # Re-referencing would cost a small montage a large share of its spatial information.
        steps = Preprocessing(self.band, rate, average_reference=False)
        inputs = self._training_inputs(X, steps, shortest)
        self.classes_, targets = encode_labels(y, len(inputs))
        self._scale = float(np.std(inputs))
        self._train(_Crops(torch.from_numpy(inputs), torch.from_numpy(targets), self._length))
        return self

    @property
    def _length(self) -> int:
        """The samples that the network reads at once."""
        whole, rate = self.front_end_.n_times, self.front_end_.preprocessing.sfreq
        return whole if self.crop is None else min(round(self.crop * rate), whole)

    def _logits(self, inputs: Tensor) -> Tensor:
        spare = inputs.shape[-1] - self._length
        starts = np.linspace(0, spare, 1 + -(-spare // self._length)).astype(int)
        windows = (inputs[..., start : start + self._length] for start in starts)
        return torch.stack([infer(self.network_, window) for window in windows]).mean(dim=0)

    def _build_network(self) -> nn.Module:
        name, _, _, arguments = _ARCHITECTURES[self.architecture]
        network = getattr(braindecode_models(), name)(
            n_chans=self.front_end_.n_chans,
            n_times=self._length,
            n_outputs=len(self.classes_),
            **arguments,
        )
        return _Scaled(network, self._scale)
