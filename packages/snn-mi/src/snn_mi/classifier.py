"""The spiking network as a scikit-learn estimator."""

from typing import Any

import torch
from torch import nn

from physioprior.models.export.predictor import ExportModules
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.signals.processing.filters import Signals
from snn_mi import export
from snn_mi.kernels.neuron import WAYS
from snn_mi.paper import method
from snn_mi.paper.pipeline import WindowedClassifier
from snn_mi.tuned.additions import BEST, BandObjective, OurSettings, band_network
from snn_mi.tuned.filter_bank import WhitenedBands


@has_settings
class SNNClassifier(OurSettings, WindowedClassifier):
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
        ``kernels="reference"`` runs the neurons through snnTorch.

    Attributes
    ----------
    classes_, network_, history_, kernels_
        The labels, the fitted torch module, each epoch's loss, and what training used.
    """

    _tuned_settings = BEST
    _objective = BandObjective

    def _fit_scaling(self, signals: Signals) -> Any:
        if self.bands is None:
            return super()._fit_scaling(signals)
        return WhitenedBands.of(signals, self.bands)

    def _build_network(self) -> nn.Module:
        build = method.network if self.bands is None else band_network
        return build(self, self.front_end_.n_chans, len(self.classes_))

    def _portable(self) -> ExportModules:
        fitted = self.network_, self._scaling, self._windows(), self.front_end_.n_times
        return ExportModules(export.Logits(*fitted), can_flip=self.neuron == "lif")

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        way = WAYS.name_on(device, "snntorch") if self.kernels == "auto" else "snntorch"
        return {"lif": way} if self.neuron == "lif" else {}

    def _restore(self, file: ModelFile) -> None:
        super()._restore(file)
        if self.bands is not None:
            self._scaling = WhitenedBands(self.bands, self._scaling.matrices)
