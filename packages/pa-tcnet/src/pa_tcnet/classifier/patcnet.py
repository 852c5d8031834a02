"""PA-TCNet as a scikit-learn estimator."""

import copy
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pa_tcnet import export
from pa_tcnet.kernels import scan, stem
from pa_tcnet.paper import method
from pa_tcnet.paper.network import MAX_SAMPLES, SAMPLES_PER_TOKEN
from pa_tcnet.paper.pgtc import PGTC, adaptation_objective
from pa_tcnet.paper.warmup_cache import CachedWarmup
from pa_tcnet.tuned.additions import TUNED_SETTINGS, Additions, ExtendedSettings
from pa_tcnet.tuned.hands import SHIPPED
from pa_tcnet.tuned.repair import ERDGate
from physioprior._utils.errors import InputError, format_list
from physioprior.kernels import iir
from physioprior.models.checks import encode_groups
from physioprior.models.eeg import EEGClassifier
from physioprior.models.export.predictor import ExportModules
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings, pick_settings
from physioprior.signals.identifiers import subject_digests
from physioprior.signals.processing.filters import Filtfilt, Signals


@has_settings
class PATCNetClassifier(ExtendedSettings, EEGClassifier):
    """PA-TCNet: motor imagery decoding across subjects.

    The defaults are the paper's settings for XW-Stroke, and `tuned()` gives ours. `align`,
    `mirror`, `power_weight`, `spatial_filters` and `repaired` are our additions to the paper.

    Parameters
    ----------
    sfreq : float or None, default=None
        Sampling rate of array input, in Hz.
    ch_names : sequence of str or None, default=None
        Channel names of array input.
    unit : {"uV", "mV", "V"}, default="uV"
        Unit of array input.
    band : tuple of float or None, default=(8.0, 30.0)
        Pass band in Hz, or None for no filter.
    resample : float, default=250.0
        Sampling rate of the network's input, in Hz.
    average_reference : bool, default=True
        Re-reference to the common average.
    width : int, default=30
        Size of a token's embedding.
    depth : int, default=2
        Number of PRSM blocks.
    rhythmic_context : bool, default=True
        Modulate the blocks by the rhythmic context. If False, they are plain Mamba blocks.
    epochs : int, default=200
        Number of epochs. The weights of the final epoch are kept.
    batch_size : int, default=64
        Trials per training step.
    learning_rate : float, default=0.001
        Adam's learning rate.
    weight_decay : float, default=0.001
        Adam's weight decay.
    schedule : {"constant", "cosine"}, default="constant"
        Learning rate schedule.
    warmup_epochs : int, default=25
        Epochs on the source trials alone, before target calibration (PGTC) starts.
    source_weight : float, default=0.98
        The paper's α: the weight of the source loss. The pseudo-label loss has 1 − α.
    confidence : float, default=0.6
        The paper's τ: the lowest probability at which a prediction becomes a pseudo-label.
    roi_floor : float, default=0.5
        Lower bound of the similarity threshold of the region-of-interest (ROI) gate.
    roi_gate : bool or "auto", default=True
        Apply the ROI gate. `"auto"` applies it only if each region has a named channel.
    pseudo_labels : {"paper", "code", "once"}, default="paper"
        `"paper"` relabels the target in each epoch and drops rejected trials. `"code"` follows the
        authors' code: it relabels after each step, and a rejected trial keeps its last label.
        `"once"` keeps the labels of the first epoch after the warm-up.
    align : bool, default=False
        Whiten each subject by their mean covariance (Euclidean alignment).
    mirror : bool, default=False
        Also train and predict with the hemispheres, and the left and right classes, swapped.
    power_weight : float, default=0.0
        Weight of a linear band-power readout in the logits, from 0 to 1.
    spatial_filters : int, default=0
        If above 0, the network reads this many of the readout's sources per class in place of the
        channels, provided that they are fewer than the channels.
    repaired : bool, default=False
        Exempt the PRSM blocks from weight decay, and replace the ROI gate by one that checks on
        which side the rhythms weaken (ERD). Where the sides differ clearly, it sets the label.
    random_state : int or None, default=2
        Seed for the initial weights and for training.
    device : str, default="auto"
        A torch device, such as `"cpu"` or `"cuda"`. `"auto"` takes a CUDA GPU if there is one.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs plain PyTorch in place of the fused kernels.
    verbose : bool, default=False
        Print the progress of training.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The class labels.
    network_ : torch.nn.Module
        The fitted `PATCNet`, preceded by the spatial filters if there are any.
    history_ : list of dict
        For each epoch, the loss and the number of target trials that each gate accepted.
    kernels_ : dict of str to str
        The implementation of each kernel that training used.
    """

    _tuned_settings = TUNED_SETTINGS

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        """Train on labelled source trials, and adapt to unlabelled target trials.

        Parameters
        ----------
        X : mne.Epochs, Trials or ndarray, shape (n_trials, n_channels, n_samples)
            The source trials.
        y : array-like, shape (n_trials,)
            Their class labels.
        groups : array-like, shape (n_trials,), optional
            The subject of each source trial.
        X_target : mne.Epochs, Trials or ndarray, optional
            Unlabelled trials of the person to decode. With `align`, each subject in its
            `Trials.subjects` is aligned separately. Without it, the model does not adapt.

        Returns
        -------
        PATCNetClassifier
            The fitted estimator.

        Raises
        ------
        InputError
            If the data or a setting is invalid.
        """
        self._begin_fit()
        preprocessing = method.preprocessing(self)
        source, targets = self._training_inputs(X, y, preprocessing, SAMPLES_PER_TOKEN, MAX_SAMPLES)
        subjects = encode_groups(groups, len(source))
        ch_names = self.front_end_.ch_names
        target = None if X_target is None else self._inputs(X_target)
        if target is not None and len(target) < 2:
            raise InputError("X_target has one trial. Pass several, or none to skip adaptation.")
        self._record_subjects(X, groups, X_target)
        target_subjects = getattr(X_target, "subjects", None)
        target_digests = subject_digests(target_subjects, 0 if target is None else len(target))

        self._additions = additions = Additions()
        objective, target = additions.fit(
            self, source, targets, subjects, target, target_digests, ch_names, self.classes_
        )
        if target is not None:
            make_erd_gate = None
            if self.repaired:
                target_groups = encode_groups(target_subjects, len(target))
                make_erd_gate = partial(
                    ERDGate, objective, target, subjects, target_groups, ch_names, self
                )
            objective = adaptation_objective(self, objective, target, ch_names, make_erd_gate)
        warmup = CachedWarmup(objective, min(self.warmup_epochs, self.epochs), self.kernels)
        if self._is_in_study and not (additions.mirror or additions.readout or self.repaired):
            objective.checkpoint = warmup
        self._train(objective)
        self._reused_seconds = warmup.reused_seconds
        self._decisions = objective.decisions if isinstance(objective, PGTC) else []
        return self

    @classmethod
    def pretrained(cls, **settings: Any) -> "PATCNetClassifier":
        """Load the shipped model of `left_hand` against `right_hand`, ready for `calibrate`.

        It takes any montage with electrodes over both motor areas, and trials of 1 s or more
        that start at the cue. Calibration with the label `"rest"` adds that class, beside one hand
        or both.

        Parameters
        ----------
        **settings : Any
            Settings to change, such as the `sfreq`, `ch_names` and `unit` of array input.

        Returns
        -------
        HandsClassifier
            The model, not yet calibrated.

        Raises
        ------
        InputError
            If `settings` change the preprocessing or the architecture, which the weights fix.
        """
        model = PATCNetClassifier.load(SHIPPED)  # it returns the subclass that the file names
        fixed = pick_settings(
            model, "band", "resample", "average_reference", "width", "depth", "rhythmic_context"
        )
        if changed := [name for name in fixed if settings.get(name, fixed[name]) != fixed[name]]:
            raise InputError(f"The shipped weights fix {format_list(changed)}. Leave that out.")
        return model.set_params(**settings)

    @property
    def _training_filter(self) -> Filtfilt:
        return iir.filtfilt if self.kernels == "auto" else super()._training_filter

    def _build_network(self) -> nn.Module:
        def build(n_chans: int) -> nn.Module:
            return method.network(self, n_chans, self.front_end_.n_times, len(self.classes_))

        return self._additions.network(build, self.front_end_.n_chans, self.spatial_filters)

    def _logits(self, inputs: Tensor) -> Tensor:
        return self._additions.logits(super()._logits, inputs.numpy(), self.power_weight)

    def _logits_from_signals(self, signals: Signals, subjects: NDArray[np.str_] | None) -> Tensor:
        if not self._additions.by_subject:
            return super()._logits_from_signals(signals, subjects)
        digests = subject_digests(subjects, len(signals))
        model = copy.copy(self)
        logits = torch.empty(len(signals), len(self.classes_), dtype=torch.float64)
        for digest in np.unique(digests):
            is_subject = digests == digest
            model._additions = self._additions.by_subject.get(digest, self._additions)
            logits[is_subject] = model._logits_from_inputs(signals[is_subject]).double()
        return logits

    def _adapt_to(self, signals: Signals) -> None:
        self._additions = self._additions.adapted_to(signals)

    def _export_modules(self) -> ExportModules:
        network, samples = self._reference_network(), self.front_end_.n_times
        return ExportModules(export.Logits(network, self._additions, self.power_weight, samples))

    def _reference_network(self) -> nn.Module:
        model = copy.copy(self).set_params(kernels="reference")
        return model._network_from_weights(self.network_.state_dict())

    def _kernel_names(self, device: torch.device) -> dict[str, str]:
        if self.kernels != "auto":
            return dict.fromkeys(("stem", "depthwise", "selective_scan"), "reference")
        return {
            "stem": stem.BACKENDS.backend_name(device, "reference"),
            "depthwise": "fused" if self._uses_fused_kernels(device) else "reference",
            "selective_scan": scan.scan_backend_name(device),
        }

    def _save_state(self, file: ModelFile) -> None:
        super()._save_state(file)
        self._additions.export(file)

    def _load_state(self, file: ModelFile) -> None:
        self._additions = Additions.restore(file)
        super()._load_state(file)
