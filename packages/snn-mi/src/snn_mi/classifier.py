"""The spiking network as a scikit-learn estimator."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import nn

from physioprior.errors import InputError, check_choice
from physioprior.learning.checks import check_number
from physioprior.learning.loop import Objective
from snn_mi.band_network import BandSpikingNet
from snn_mi.encoding import ENCODINGS
from snn_mi.network import SpikingNet
from snn_mi.scaling import Bands, telling_filters
from snn_mi.windowed import WindowedClassifier


class SNNClassifier(WindowedClassifier):
    """Decodes one person's motor imagery. The defaults are the paper's method.

    ``X`` is ``mne.Epochs``, ``physioprior.Trials``, or an array (trials, channels, samples).

    Parameters
    ----------
    sfreq, ch_names, unit
        An array's rate in Hz, channel names and unit: ``"uV"``, ``"mV"`` or ``"V"``.
    band, window, stride
        The pass band in Hz, and the windows in seconds, whose probabilities are averaged.
        ``window=None`` reads whole trials.
    encoding
        ``"ttfs"``; ``"ttfs-explicit"``, which stores the spike train and gives the same; or
        ``"analog"``.
    neuron, surrogate
        The paper's other two ablations are ``neuron="relu"`` and ``surrogate=False``.
    decay, threshold, alpha, beta
        The neuron's λ and θ, and the surrogate's height and half-width.
    filters, dropout
        The widths of the two convolutions, and the dropout of pooled rates.
    channel_dropout, jitter
        In training, the chance that a channel is silenced, and how far a window may move, in s.
    bands, neurons_per_band
        Ours: a filter bank, as pairs in Hz. With it, one layer of neurons on spatial filters takes
        the place of the encoding and the convolutions, and learns its decays and thresholds.
    epochs, batch_size, learning_rate, weight_decay, schedule
        Adam's schedule, ``"constant"`` or ``"cosine"``. The final epoch is the result.
    random_state, device, kernels, verbose
        ``kernels="reference"`` runs the neurons through snnTorch, as a GPU does.

    Attributes
    ----------
    classes_, network_, history_, kernels_
        The labels, the fitted torch module, each epoch's loss, and what training used.
    """

    _tuned_settings: ClassVar[Mapping[str, Any]] = {
        "bands": ((4, 8), (8, 12), (10, 14), (12, 18), (16, 24), (22, 30), (28, 38)),
        "window": None,
        "dropout": 0.5,
        "channel_dropout": 0.0,
        "epochs": 15,
        "batch_size": 32,
        "learning_rate": 0.006,
        "weight_decay": 0.02,
    }

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        unit: str = "uV",
        band: tuple[float, float] | None = (4.0, 38.0),
        window: float | None = 2.0,
        stride: float = 0.5,
        encoding: str = "ttfs",
        neuron: str = "lif",
        surrogate: bool = True,
        decay: float = 0.5,
        threshold: float = 1.0,
        alpha: float = 1.0,
        beta: float = 1.0,
        filters: Sequence[int] = (32, 64),
        dropout: float = 0.25,
        channel_dropout: float = 0.05,
        jitter: float = 0.1,
        bands: Bands | None = None,
        neurons_per_band: int = 16,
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
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.unit = unit
        self.band = band
        self.window = window
        self.stride = stride
        self.encoding = encoding
        self.neuron = neuron
        self.surrogate = surrogate
        self.decay = decay
        self.threshold = threshold
        self.alpha = alpha
        self.beta = beta
        self.filters = filters
        self.dropout = dropout
        self.channel_dropout = channel_dropout
        self.jitter = jitter
        self.bands = bands
        self.neurons_per_band = neurons_per_band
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
        check_choice("encoding", self.encoding, ENCODINGS)
        check_choice("neuron", self.neuron, ("lif", "relu"))
        check_number("decay", self.decay, 0, 1)
        check_number("threshold", self.threshold, 1e-6)
        check_number("dropout", self.dropout, 0, 0.99)
        check_number("neurons_per_band", self.neurons_per_band, 1, whole=True)
        if not (isinstance(self.filters, Sequence) and len(self.filters) == 2):
            raise InputError(f"filters is {self.filters!r}. Give two widths, such as (32, 64).")
        for width in self.filters:
            check_number("A width in filters", width, 1, whole=True)
        ablated = (self.encoding, self.neuron, self.surrogate) != ("ttfs", "lif", True)
        if ablated and self.bands is not None:
            raise InputError(
                "encoding, neuron and surrogate change the paper's network, which bands replaces. "
                "Leave them as they are, or set bands=None."
            )

    def _new_network(self, objective: Objective) -> nn.Module:
        network = self._build_network()
        if isinstance(network, BandSpikingNet):
            trials = objective.inputs.unflatten(1, (-1, self.front_end_.n_chans))
            targets = objective.targets[:: len(objective.targets) // len(trials)]
            network.first.weight.data = telling_filters(trials, targets, self.neurons_per_band)
        return network

    def _build_network(self) -> nn.Module:
        names = ("decay", "threshold", "alpha", "beta", "dropout", "kernels")
        shared = {name: getattr(self, name) for name in names}
        channels, classes = self.front_end_.n_chans, len(self.classes_)
        if self.bands is not None:
            return BandSpikingNet(
                len(self.bands), channels, self.neurons_per_band, classes, **shared
            )
        return SpikingNet(
            channels,
            classes,
            filters=self.filters,
            encoding=self.encoding,
            neuron=self.neuron,
            surrogate=self.surrogate,
            **shared,
        )

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        if self.neuron != "lif":
            return {}
        return {"lif": "fused" if (self.kernels, device.type) == ("auto", "cpu") else "snntorch"}
