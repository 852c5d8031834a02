"""NeuroPhysNet as a scikit-learn estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from neurophysnet import export
from neurophysnet.kernels.decomposition import BACKENDS, max_fused_size
from neurophysnet.paper import method
from neurophysnet.paper.eog import EOGRegression
from neurophysnet.paper.filter_bank import SFREQ, check_filter_bank
from neurophysnet.tuned.additions import TUNED_SETTINGS, CorrectingObjective, ExtendedSettings
from neurophysnet.tuned.network import NeuroPhysNet
from neurophysnet.tuned.repair import AnchoredStates
from neurophysnet.tuned.tangent import TangentReadout
from physioprior._utils.errors import InputError
from physioprior.models.checks import encode_labels
from physioprior.models.eeg import EEGClassifier
from physioprior.models.export.predictor import ExportModules
from physioprior.models.front_end import FrontEnd
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings, pick_settings
from physioprior.models.training.loop import device_of
from physioprior.signals.electrodes import contralateral_indices
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.signals.trials import Trials

_PREDICTION_BATCH_SIZE = 64


@has_settings
class NeuroPhysNetClassifier(ExtendedSettings, EEGClassifier):
    """NeuroPhysNet: decoding one person's motor imagery, with a FitzHugh-Nagumo prior.

    The defaults are the paper's method, and `tuned()` gives our settings. `geometry="tangent"` and
    `repaired` are our additions to the paper.

    Parameters
    ----------
    sfreq : float or None, default=None
        Sampling rate of array input, in Hz.
    ch_names : sequence of str or None, default=None
        Channel names of array input.
    unit : {"uV", "mV", "V"}, default="uV"
        Unit of array input.
    eog_regression : bool, default=True
        Regress the EOG channels out of the EEG, if the training data have any.
    bands : sequence of (float, float), default=((4, 8), (8, 12), ..., (36, 40))
        The pass bands of the filter bank, in Hz.
    n_windows : int, default=2
        Number of time windows, which are spread evenly over a trial.
    window_share : float, default=0.625
        Fraction of the trial that each window covers.
    shrinkage : float, default=0.01
        Shrinkage of each covariance towards a multiple of the identity, from 0 to 1.
    physics : bool, default=True
        Use the physics branch, which estimates a potential v and a recovery w for each channel.
    geometry : {"tensor-cspnet", "tangent", "none"}, default="tensor-cspnet"
        The branch that reads the covariances. `"tangent"` is a linear readout in tangent space.
    physics_weight : float, default=0.1
        The paper's λ: the weight of the FitzHugh-Nagumo residual in the loss.
    coupling : float, default=0.1
        Strength of the coupling between any two nodes.
    points : int, default=64
        Time points of v and w in one window.
    dt : float, default=0.64
        Their spacing, in model time units. With the defaults, a window spans one limit cycle.
    taps : int, default=1
        Length of the physics branch's first convolution, in samples. It must be odd.
    hidden : int, default=32
        Hidden units of the joint classifier. With 0, it is linear.
    dropout : float, default=0.5
        Dropout probability after the physics branch's convolutions.
    repaired : bool, default=False
        Start v and w from the limit cycle that best fits each channel's band envelope.
    epochs : int, default=100
        Number of epochs. The weights of the final epoch are kept.
    batch_size : int, default=64
        Trials per training step.
    learning_rate : float, default=0.001
        Adam's learning rate.
    weight_decay : float, default=0.0
        Adam's weight decay.
    schedule : {"constant", "cosine"}, default="constant"
        Learning rate schedule.
    random_state : int or None, default=0
        Seed for the initial weights and for training.
    device : str, default="auto"
        A torch device, such as `"cpu"` or `"cuda"`. `"auto"` takes a CUDA GPU if there is one.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs plain PyTorch, with `torch.linalg.eigh`, in place of the fused kernels.
    verbose : bool, default=False
        Print the progress of training.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The class labels.
    network_ : NeuroPhysNet
        The fitted network.
    history_ : list of dict
        The loss of each epoch.
    kernels_ : dict of str to str
        The implementation of each kernel that training used.
    """

    _tuned_settings = TUNED_SETTINGS

    def fit(self, X: Any, y: Any) -> Self:
        """Train on one person's labelled trials.

        Parameters
        ----------
        X : mne.Epochs, Trials or ndarray, shape (n_trials, n_channels, n_samples)
            Trials of at least 0.5 s.
        y : array-like, shape (n_trials,)
            Their class labels.

        Returns
        -------
        NeuroPhysNetClassifier
            The fitted estimator.

        Raises
        ------
        InputError
            If the data or a setting is invalid.
        """
        self._begin_fit()
        trials = self._as_trials(X)
        self.classes_, targets = encode_labels(y, len(trials))
        preprocessing = Preprocessing(None, SFREQ)
        self.front_end_ = FrontEnd.from_trials(trials, preprocessing, method.MIN_SAMPLES)
        self._record_subjects(trials)
        self._eog = EOGRegression.from_trials(trials) if self.eog_regression else None
        band_signals, covariances = method.filter_bank(self)(self._preprocess(trials))
        self._gains = method.band_gains(covariances)
        band_signals = self._scale_band_signals(band_signals)
        objective = CorrectingObjective(self, band_signals, covariances, torch.from_numpy(targets))
        objective.counterparts = contralateral_indices(self.front_end_.ch_names)
        self._train(objective)
        return self

    def states(self, X: Any) -> NDArray[np.float32]:
        """Estimate the FitzHugh-Nagumo states of each channel.

        Parameters
        ----------
        X : mne.Epochs, Trials or ndarray, shape (n_trials, n_channels, n_samples)
            The trials.

        Returns
        -------
        ndarray, shape (n_trials, n_windows, 2, n_channels, points)
            The potential v and the recovery w, both dimensionless.

        Raises
        ------
        InputError
            If the model has no physics branch.
        """
        check_is_fitted(self)
        if not self.physics:
            raise InputError("This model has no v and w. Fit it with physics=True.")
        return torch.cat([states for _, states in self._batch_outputs(self._inputs(X))]).numpy()

    def _preprocess(self, trials: Trials) -> Signals:
        check_filter_bank(self.bands, trials.sfreq)
        trials = self.front_end_.match_channels(trials)
        return self.front_end_.apply(self._eog(trials) if self._eog else trials)

    def _adapt_to(self, signals: Signals) -> None:
        if isinstance(tangent := self.network_.tangent, TangentReadout):
            _, covariances = method.filter_bank(self)(signals)
            tangent.fit_whiteners(covariances)

    def _scale_band_signals(self, band_signals: Tensor) -> Tensor:
        """Scale them in place. Without the physics branch, nothing reads them: drop them."""
        if not self.physics:
            return band_signals[:, :0]
        return band_signals.mul_(torch.from_numpy(self._gains))

    @torch.no_grad()
    def _batch_outputs(self, signals: Signals) -> Iterator[tuple[Tensor, Tensor]]:
        device = device_of(self.network_)
        for start in range(0, len(signals), _PREDICTION_BATCH_SIZE):
            batch = signals[start : start + _PREDICTION_BATCH_SIZE]
            band_signals, covariances = method.filter_bank(self)(batch)
            band_signals = self._scale_band_signals(band_signals)
            yield self.network_(band_signals.to(device), covariances.to(device))

    def _logits(self, inputs: Tensor) -> Tensor:
        return torch.cat([logits.cpu() for logits, _ in self._batch_outputs(inputs.numpy())])

    def _build_network(self) -> NeuroPhysNet:
        n_chans = self.front_end_.n_chans
        n_times = method.filter_bank(self).n_times(self.front_end_.n_times)
        names = "n_windows", "physics", "geometry", "points", "hidden", "dropout", "kernels", "taps"
        settings = pick_settings(self, *names)
        network = NeuroPhysNet(
            n_chans, n_times, len(self.classes_), n_bands=len(self.bands), **settings
        )
        if self.repaired and network.estimator:
            gains = torch.tensor(self._gains[::n_chans])  # one per band
            network.estimator = AnchoredStates(
                network.estimator, self.bands, gains, n_chans, self.points, self.dt
            )
        return network

    def _export_modules(self) -> ExportModules:
        bank, samples = method.filter_bank(self), self.front_end_.n_times
        eog = dict(zip(self._eog.names, self._eog.weights.T, strict=True)) if self._eog else {}
        return ExportModules(export.Logits(self.network_, bank, self._gains, samples), eog=eog)

    def _kernel_names(self, device: torch.device) -> dict[str, str]:
        is_fused = self.kernels == "auto" and self.front_end_.n_chans <= max_fused_size(device)
        backend = BACKENDS.backend_name(device, "torch") if is_fused else "torch"
        return {} if self.geometry == "none" else {"eigh": backend}

    def _save_state(self, file: ModelFile) -> None:
        super()._save_state(file)
        file.metadata["eog_channels"] = self._eog and self._eog.names
        file.arrays["gains"] = self._gains
        if self._eog:
            file.arrays["eog_weights"] = self._eog.weights

    def _load_state(self, file: ModelFile) -> None:
        names, self._gains = file.metadata["eog_channels"], file.arrays["gains"]
        self._eog = names and EOGRegression(tuple(names), file.arrays["eog_weights"])
        super()._load_state(file)
