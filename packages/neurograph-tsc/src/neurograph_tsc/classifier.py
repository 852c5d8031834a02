"""NeuroGraph-TSC as a scikit-learn estimator."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from neurograph_tsc import export
from neurograph_tsc.paper import method
from neurograph_tsc.paper.cleaning import MIN_SAMPLES, SFREQ, preprocess
from neurograph_tsc.paper.network import NeuroGraph
from neurograph_tsc.paper.objective import RegularisedObjective
from neurograph_tsc.tuned.additions import TUNED_SETTINGS, ExtendedSettings
from neurograph_tsc.tuned.relative import BANDS, N_BANDS, Spectra
from neurograph_tsc.tuned.repair import MatchingNeuroGraph, SpectralObjective
from neurograph_tsc.tuned.subject_readout import SubjectKeys, SubjectReadout, subject_keys
from physioprior._utils.errors import InputError, format_list
from physioprior.models.calibration import CalibrationSignals
from physioprior.models.checks import encode_groups, encode_labels
from physioprior.models.eeg import EEGClassifier
from physioprior.models.export.predictor import ExportModules
from physioprior.models.front_end import FrontEnd
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.signals.identifiers import UNKNOWN_SUBJECT
from physioprior.signals.processing.filters import Preprocessing, Signals, check_band
from physioprior.signals.trials import Trials


@has_settings
class NeuroGraphClassifier(ExtendedSettings, EEGClassifier):
    """NeuroGraph-TSC: classifying cognitive states on a graph of electrodes.

    The defaults are the paper's method, and `tuned()` gives our settings. `relative`,
    `readout_weight`, `centring` and `repaired` are our additions to the paper.

    Parameters
    ----------
    sfreq : float or None, default=None
        Sampling rate of array input, in Hz.
    ch_names : sequence of str or None, default=None
        Channel names of array input.
    unit : {"uV", "mV", "V"}, default="uV"
        Unit of array input.
    band : tuple of float or None, default=(1.0, 40.0)
        Pass band in Hz, or None for no filter.
    remove_artefacts : bool, default=True
        Detrend, and clip outlying wavelet coefficients, before the band-pass filter.
    graph : {"auto", "positions", "connectivity"}, default="auto"
        Build the graph from the electrodes' positions, or from the training data's correlations.
        `"auto"` uses the positions if they are known.
    neighbours : int, default=6
        Number of strongest edges that each node keeps.
    patch : int, default=32
        Samples per time step, at 128 Hz.
    heads : int, default=2
        Number of attention heads.
    width : int, default=4
        Features per attention head.
    hidden : int, default=64
        Hidden units of the LSTM.
    dropout : float, default=0.4
        Dropout probability before and after the LSTM.
    batch_norm : bool, default=True
        Normalise the LSTM's inputs. Without it, the network underfits waveforms.
    connectivity_weight : float, default=0.1
        The paper's λ₁: the weight of the connectivity term in the loss.
    neural_mass_weight : float, default=0.05
        The paper's λ₂: the weight of the neural-mass term.
    band_power_weight : float, default=0.2
        The paper's λ₃: the weight of the band-power term.
    patience : int or None, default=30
        Stop after this many epochs without a better validation macro-F1, and keep the best epoch.
        With None, all data are used for training and the final epoch is kept.
    validation_share : float, default=0.15
        Fraction of the subjects that is held out for early stopping, or of the trials if there is
        one subject.
    relative : bool, default=False
        Give the nodes band powers relative to the subject's average, and add a linear readout of
        the channels' relative correlations. `neural_mass_weight` and `band_power_weight` must be 0.
    readout_weight : float, default=0.85
        Weight of that readout in the logits, from 0 to 1.
    centring : {"target", "call"}, default="target"
        Where a subject's average comes from, until `calibrate` sets it. Subjects in `X_target` get
        theirs from it. Any other gets the training data's with `"target"`. With `"call"`, they get
        that of their trials in each call to predict, which must hold every class equally often.
    repaired : bool, default=False
        Give each node the features of the Jansen-Rit column that best matches its spectrum, unless
        λ₂ is 0. The decoder predicts α and β power over time, and λ₁ and λ₃ are multiplied by 5.
        It cannot be combined with `relative`.
    epochs : int, default=30
        Maximum number of epochs.
    batch_size : int, default=16
        Trials per training step.
    learning_rate : float, default=0.001
        Adam's learning rate.
    weight_decay : float, default=0.0
        Adam's weight decay.
    schedule : {"constant", "cosine"}, default="constant"
        Learning rate schedule.
    random_state : int or None, default=0
        Seed for the initial weights, the validation split and training.
    device : str, default="auto"
        A torch device, such as `"cpu"` or `"cuda"`. `"auto"` takes a CUDA GPU if there is one.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs PyTorch Geometric and plain PyTorch in place of the fused kernels.
    verbose : bool, default=False
        Print the progress of training.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The class labels.
    network_ : NeuroGraph
        The fitted network.
    history_ : list of dict
        For each epoch, the loss, its terms and the validation scores.
    kernels_ : dict of str to str
        The implementation of each kernel that training used.
    adjacency_ : ndarray, shape (n_channels, n_channels)
        The graph's edge weights. Named channels are in alphabetical order.
    positions_ : ndarray or None, shape (n_channels, 3)
        The electrodes' positions in metres, in the same order, or None if they are unknown.
    """

    _tuned_settings = TUNED_SETTINGS

    def fit(
        self, X: Any, y: Any, groups: Any = None, X_target: Any = None, validation: Any = None
    ) -> Self:
        """Train on labelled trials.

        Parameters
        ----------
        X : mne.Epochs, Trials or ndarray, shape (n_trials, n_channels, n_samples)
            Trials of at least 1 s.
        y : array-like, shape (n_trials,)
            Their class labels.
        groups : array-like, shape (n_trials,), optional
            The subject of each trial. By default, `X.subjects` if `X` is `Trials`.
        X_target : mne.Epochs, Trials or ndarray, optional
            Unlabelled trials that fix the averages of their subjects. They should hold each class
            about equally often. Only `relative=True` uses them.
        validation : tuple of (X, y), optional
            Data for early stopping, in place of a part of the training data.

        Returns
        -------
        NeuroGraphClassifier
            The fitted estimator.

        Raises
        ------
        InputError
            If the data or a setting is invalid.
        """
        self._begin_fit()
        trials = self._as_trials(X)
        self.classes_, targets = encode_labels(y, len(trials))
        if groups is not None:
            encode_groups(groups, len(trials))
            trials = replace(trials, subjects=np.ravel(groups))
        if given_order := trials.ch_names:  # sorted, so that their order in X changes nothing
            trials = trials.pick(sorted(given_order))
        preprocessing = Preprocessing(None, SFREQ)
        front_end = FrontEnd.from_trials(trials, preprocessing, max(MIN_SAMPLES, self.patch))
        self.front_end_ = front_end.with_given_order(given_order)
        inputs = self._preprocess(trials)
        self.adjacency_, self.positions_ = method.graph(self, trials, inputs)

        self._subject_readout: SubjectReadout | None = None
        self._record_subjects(trials)
        if self.relative:
            inputs = self._fit_subject_readout(inputs, targets, trials.subjects, X_target)
        validation_set = None
        if validation is not None and self.patience:
            validation_set = self._validation_set(validation)
        spectral_objective = partial(SpectralObjective, patch=self.patch)
        make_objective = spectral_objective if self.repaired else RegularisedObjective
        self._train(
            method.objective(self, inputs, targets, trials.subjects, validation_set, make_objective)
        )
        return self

    def _fit_subject_readout(
        self,
        signals: Signals,
        targets: NDArray[np.int64],
        subjects: NDArray[np.str_] | None,
        X_target: Any,
    ) -> Signals:
        """Fit the subjects' averages and the readout, and return the network's training inputs."""
        target = None
        if X_target is not None:
            target_trials = self._new_trials(X_target)
            target = self._spectra_and_subjects(target_trials)
            self._record_reference(target_trials)
        keys = subject_keys(len(signals), subjects, "training")
        centres_per_call = self.centring == "call"
        self._subject_readout, inputs = SubjectReadout.fit(
            Spectra.from_signals(signals), keys, targets, target, centres_per_call
        )
        if centres_per_call or target is not None:
            self._subjects = self._subject_readout.subjects
        return inputs

    def _logits_from_signals(self, signals: Signals, subjects: SubjectKeys | None) -> Tensor:
        if self._subject_readout is None:
            return super()._logits_from_signals(signals, subjects)
        keys = subject_keys(len(signals), subjects, "new")
        inputs, readout_logits = self._subject_readout(Spectra.from_signals(signals), keys)
        return self._logits_from_inputs(inputs).lerp(
            torch.from_numpy(readout_logits), self.readout_weight
        )

    def _adapt_to(self, signals: Signals) -> None:
        if self._subject_readout:
            self._subject_readout = self._subject_readout.centred_on(Spectra.from_signals(signals))
            self.centring = "target"

    def _calibration_signals(self, signals: Signals) -> CalibrationSignals:
        # The lowest band is left out, since eye artefacts are below 4 Hz.
        return replace(super()._calibration_signals(signals), bands=BANDS[1:])

    @property
    def _needs_calibration(self) -> bool:
        readout = self._subject_readout
        return bool(readout and (readout.centres_per_call or readout.centred_readout is not None))

    def _for_new_subject(self, trials: Trials) -> Self:
        if not (self._subject_readout and self._subject_readout.centres_per_call):
            return super()._for_new_subject(trials)
        model = copy.copy(self)  # it centres on these trials, as if they came in one call
        model._adapt_to(self._preprocess(trials))
        model._record_reference(trials)
        model._subjects = (UNKNOWN_SUBJECT,)
        return model

    def _check_subjects(self, trials: Trials) -> None:
        if not self._needs_calibration:
            super()._check_subjects(trials)
        if self._subject_readout:
            keys = subject_keys(len(trials), trials.subjects, "new")
            self._subject_readout.warn_if_uncalibrated(keys)

    def _validation_set(self, validation: Any) -> method.LabelledInputs:
        inputs = self._inputs(validation[0])
        matches = np.ravel(validation[1])[:, None] == self.classes_
        if len(matches) != len(inputs) or not matches.any(axis=1).all():
            raise InputError(
                f"validation needs one label for each trial, from: {format_list(self.classes_)}."
            )
        return inputs, matches.argmax(axis=1)

    def _preprocess(self, trials: Trials) -> Signals:
        if self.band is not None:
            check_band(self.band, trials.sfreq)
        return preprocess(
            self.front_end_.apply(trials), self.band, self.remove_artefacts, self.kernels
        )

    def _spectra_and_subjects(self, trials: Trials) -> tuple[Spectra, SubjectKeys]:
        spectra = Spectra.from_signals(self._preprocess(trials))
        return spectra, subject_keys(len(trials), trials.subjects, "new")

    def _inputs(self, X: Any) -> Signals:
        trials = self._new_trials(X)
        if self._subject_readout:
            return self._subject_readout(*self._spectra_and_subjects(trials))[0]
        return self._preprocess(trials)

    def _build_network(self) -> nn.Module:
        patch = N_BANDS if self.relative else self.patch
        network_class = MatchingNeuroGraph if self.repaired else NeuroGraph
        network = method.network(self, self.adjacency_, len(self.classes_), patch, network_class)
        if isinstance(network, MatchingNeuroGraph) and not self.neural_mass_weight:
            network.columns = None
        return network

    def _export_modules(self) -> ExportModules:
        logits = export.with_dense_attention(self.network_)
        samples = self.front_end_.n_times
        if self._subject_readout:
            logits = export.RelativeLogits(
                logits, self._subject_readout, self.readout_weight, samples
            )
        return ExportModules(logits, export.Cleaning(self.band, self.remove_artefacts, samples))

    def _kernel_names(self, device: torch.device) -> dict[str, str]:
        return {"attention": "fused" if self._uses_fused_kernels(device) else "torch-geometric"}

    def _save_state(self, file: ModelFile) -> None:
        super()._save_state(file)
        file.arrays["adjacency"] = self.adjacency_
        if self.positions_ is not None:
            file.arrays["positions"] = self.positions_
        if self._subject_readout:
            self._subject_readout.export(file)

    def _load_state(self, file: ModelFile) -> None:
        self.adjacency_, self.positions_ = file.arrays["adjacency"], file.arrays.get("positions")
        self.centring = file.metadata["settings"].get("centring", "call")  # format 1 may lack it
        self.batch_norm = file.metadata["settings"].get("batch_norm", False)  # from format 3 on
        self._subject_readout = (
            SubjectReadout.restore(file, self.centring == "call") if self.relative else None
        )
        super()._load_state(file)
        if self._subject_readout and not self._subjects:
            self._subjects = self._subject_readout.subjects
