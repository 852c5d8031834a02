"""The paper's baselines, with the spiking network's preprocessing, augmentation and schedule."""

from collections.abc import Callable, Sequence

from torch import nn

from physioprior.errors import check_choice
from snn_mi.baselines.networks import LSTM, Transformer, cnn
from snn_mi.windowed import WindowedClassifier

_NETWORKS: dict[str, Callable[[int, int, int], nn.Module]] = {
    "cnn": cnn,
    "lstm": LSTM,
    "transformer": Transformer,
}


class BaselineClassifier(WindowedClassifier):
    """``architecture`` is ``"cnn"``, ``"lstm"`` or ``"transformer"``."""

    def __init__(
        self,
        architecture: str = "cnn",
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        unit: str = "uV",
        band: tuple[float, float] | None = (4.0, 38.0),
        window: float | None = 2.0,
        stride: float = 0.5,
        channel_dropout: float = 0.05,
        jitter: float = 0.1,
        epochs: int = 100,
        batch_size: int = 64,
        learning_rate: float = 0.001,
        weight_decay: float = 0.0,
        schedule: str = "cosine",
        random_state: int | None = 0,
        device: str = "auto",
        kernels: str = "auto",
        verbose: bool = False,
    ) -> None:
        self.architecture = architecture
        self.architecture = architecture
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.unit = unit
        self.band = band
        self.window = window
        self.stride = stride
        self.channel_dropout = channel_dropout
        self.jitter = jitter
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.random_state = random_state
        self.device = device
        self.kernels = kernels
        self.verbose = verbose

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("architecture", self.architecture, _NETWORKS)

    def _build_network(self) -> nn.Module:
        _, length = self._windows()
        return _NETWORKS[self.architecture](self.front_end_.n_chans, length, len(self.classes_))
