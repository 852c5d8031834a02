"""The spiking network as a scikit-learn estimator."""

from typing import Any

import torch
from torch import nn

from physioprior.kernels import iir
from physioprior.models.export.predictor import ExportModules
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.signals.processing.filters import Filtfilt, Signals
from snn_mi import export
from snn_mi.kernels.neuron import BACKENDS
from snn_mi.paper import method
from snn_mi.paper.pipeline import WindowedClassifier
from snn_mi.tuned.additions import TUNED_SETTINGS, BandObjective, TunedSettings, build_band_network
from snn_mi.tuned.filter_bank import WhitenedBands


@has_settings
class SNNClassifier(TunedSettings, WindowedClassifier):
    """Decode one person's motor imagery with a spiking network.

    The defaults are the paper's method; `SNNClassifier.tuned()` gives our best settings.
    `X` is `mne.Epochs`, `physioprior.Trials`, or an array (n_trials, n_channels, n_times).

    Parameters
    ----------
    sfreq : float or None, default=None
        Sampling rate in Hz. Needed if `X` is an array.
    ch_names : sequence of str or None, default=None
        Channel names, if `X` is an array.
    unit : {"uV", "mV", "V"}, default="uV"
        Unit of the samples, if `X` is an array.
    band : tuple of float or None, default=(4.0, 38.0)
        Pass band in Hz. None applies no band-pass filter.
    window : float or None, default=2.0
        Window length in seconds. A trial gets the mean of its windows' probabilities.
        None reads whole trials.
    stride : float, default=0.5
        Seconds between the starts of two windows.
    encoding : {"ttfs", "ttfs-explicit", "analog"}, default="ttfs"
        Time-to-first-spike encoding of the input. `"ttfs-explicit"` stores the spike train and
        gives the same result. `"analog"` is the paper's ablation without encoding.
    neuron : {"lif", "relu"}, default="lif"
        Leaky integrate-and-fire neurons, or the paper's ablation without spikes.
    surrogate : bool, default=True
        Train the spiking layers with a surrogate gradient. If False, only the readout learns.
    decay : float, default=0.5
        Share of the membrane potential that remains after one step (λ).
    threshold : float, default=1.0
        Membrane potential at which a neuron fires (θ).
    alpha : float, default=1.0
        Height of the triangular surrogate gradient.
    beta : float, default=1.0
        Half-width of the triangular surrogate gradient.
    filters : sequence of int, default=(32, 64)
        Number of filters in each of the two convolutions.
    dropout : float, default=0.25
        Dropout of the pooled firing rates.
    channel_dropout : float, default=0.05
        Probability that a channel of a training window is set to zero.
    jitter : float, default=0.1
        Largest random shift of a training window, in seconds.
    bands : sequence of tuple of float or None, default=None
        Not in the paper: a filter bank, as (low, high) pairs in Hz. One layer of neurons on spatial
        filters then replaces the encoding and the convolutions, and learns its decays and
        thresholds.
    neurons_per_band : int, default=16
        Number of spatial filters, each with one neuron, in each of `bands`.
    epochs : int, default=100
        Number of passes over the training windows. The weights of the last epoch are kept.
    batch_size : int, default=64
        Windows per training step.
    learning_rate : float, default=0.001
        Adam's learning rate.
    weight_decay : float, default=0.0
        Adam's weight decay.
    schedule : {"constant", "cosine"}, default="cosine"
        Learning rate schedule.
    random_state : int or None, default=0
        Seed of the initial weights and of all random draws in training.
    device : str, default="auto"
        A torch device. `"auto"` is a CUDA GPU if one can be used, and otherwise the CPU.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs snnTorch and plain PyTorch in place of the fused kernels.
    verbose : bool, default=False
        Print the loss after each epoch.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The class labels.
    network_ : torch.nn.Module
        The fitted network, on the CPU.
    history_ : list of dict
        The loss of each epoch.
    kernels_ : dict
        The implementation of the neuron that training used.
    """

    _tuned_settings = TUNED_SETTINGS
    _objective = BandObjective

    def _fit_scaling(self, signals: Signals) -> Any:
        if self.bands is None:
            return super()._fit_scaling(signals)
        return WhitenedBands.from_signals(signals, self.bands)

    @property
    def _training_filter(self) -> Filtfilt:
        return iir.filtfilt if self.kernels == "auto" else super()._training_filter

    def _build_network(self) -> nn.Module:
        build = method.build_network if self.bands is None else build_band_network
        return build(self, self.front_end_.n_chans, len(self.classes_))

    def _export_modules(self) -> ExportModules:
        n_times = self.front_end_.n_times
        logits = export.Logits(self.network_, self._scaling, self._windows(), n_times)
        return ExportModules(logits, is_spiking=self.neuron == "lif")

    def _kernel_names(self, device: torch.device) -> dict[str, str]:
        backend = (
            BACKENDS.backend_name(device, "snntorch") if self.kernels == "auto" else "snntorch"
        )
        return {"lif": backend} if self.neuron == "lif" else {}

    def _load_state(self, file: ModelFile) -> None:
        super()._load_state(file)
        if self.bands is not None:
            self._scaling = WhitenedBands(self.bands, self._scaling.matrices)
