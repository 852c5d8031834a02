"""PINNAC as a scikit-learn estimator."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils import check_random_state
from torch import Tensor, nn

from physioprior._utils.errors import InputError, check_number
from physioprior.models.checks import encode_labels
from physioprior.models.estimator import NetworkClassifier
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.models.training.loop import Objective
from physioprior.signals.arrays import Float32Array
from physioprior.signals.beats import Beats
from physioprior.signals.processing.noise import Noise
from pinnac.paper.method import check_teacher_logits
from pinnac.paper.scaling import Scaling
from pinnac.tuned import additions
from pinnac.tuned.temperature import held_out_temperature
from pinnac.tuned.training_set import TrainingSet, as_beats, training_noise
from pinnac.tuned.variants import SingleBeatVariant, choose_variant


@has_settings
class PINNACClassifier(additions.TunedSettings, NetworkClassifier):
    """Classify heartbeats, with models of a heart cell as priors.

    The defaults are the paper's PINNAC-MLP; `PINNACClassifier.tuned()` gives our best settings.
    `X` is `physioprior.Beats`, or an array (n_beats, n_features).

    Parameters
    ----------
    sfreq : float or None, default=None
        Sampling rate in Hz of an array whose rows are waveforms. Without it they count as features.
    backbone : {"mlp", "cnn"}, default="mlp"
        The encoder. With `"mlp"` the physics heads are trained on the equations' residuals, and
        with `"cnn"` on the trajectories of teacher networks.
    hidden : sequence of int, default=(256, 128)
        Widths of the encoder's dense layers. The last is the width of its output h.
    dropout : float, default=0.1
        Dropout after each dense layer.
    batch_norm : bool, default=False
        Use batch normalisation in the dense layers.
    priors : sequence of {"fhn", "ap"}, default=("fhn", "ap")
        The physics heads: FitzHugh-Nagumo and Aliev-Panfilov. `()` gives a plain network.
    lambda_fhn : float, default=0.03
        Final weight of the FitzHugh-Nagumo term in the loss.
    lambda_ap : float, default=0.03
        Final weight of the Aliev-Panfilov term in the loss.
    pretrain_epochs : int or None, default=None
        Epochs before those weights start to rise from 0. None is a quarter of `epochs` for the MLP,
        and 0 for the CNN.
    physics_every : int, default=1
        The physics terms are added once in so many steps (the paper's τ).
    confidence_floor : float, default=0.1
        Lower limit of the confidence that weights a beat's physics terms (the paper's s_min).
    reconstruction_weight : float, default=0.0
        Weight of the paper's optional loss for reconstructing the input from h.
    distillation_weight : float, default=0.0
        Weight of the paper's optional loss for matching a teacher's logits; see `fit`.
    augment : float, default=0.0
        Share of the training data that gets noise in each epoch. With `context`, a value above 0
        also simulates other patients and rhythms, which `sequence` always does. This and the next
        seven settings are not in the paper.
    whiten : bool, default=False
        Partly whiten the inputs. It cannot be used with `context` or the CNN.
    muon : bool, default=False
        Train the encoder's weight matrices with Muon instead of Adam.
    rhythm_weight : float, default=0.0
        Weight of a loss for predicting a training beat's RR intervals from h, if they are known.
    calibrate : bool, default=False
        Calibrate the probabilities by temperature scaling on held-out training data.
    context : bool, default=False
        For new patients: read each beat beside the rhythm and the typical beat of its recording.
        `X` must then be `Beats` with `onsets` and `intervals`, and is best a whole recording.
    sequence : bool, default=False
        With `context`: read runs of consecutive beats together, as the shipped model does. It needs
        dozens of patients. The first entry of `hidden` is then the encoder's width.
    repaired : bool, default=False
        In place of the heads, fit each prior's activation time and constants to the beat's
        waveform, and add a second classifier that reads them. The R peak must be in the middle.
    epochs : int, default=60
        Number of passes over the training beats. The weights of the last epoch are kept.
    batch_size : int, default=256
        Beats per training step.
    learning_rate : float, default=0.002
        Adam's learning rate.
    weight_decay : float, default=1e-5
        Adam's weight decay.
    schedule : {"constant", "cosine"}, default="cosine"
        Learning rate schedule.
    random_state : int or None, default=0
        Seed of the initial weights and of all random draws in training.
    device : str, default="auto"
        A torch device. `"auto"` is a CUDA GPU if one can be used, and otherwise the CPU.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs plain PyTorch, and differentiates the heads by autograd.
    verbose : bool, default=False
        Print the loss after each epoch.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The class labels.
    n_features_in_ : int
        Samples or features of a training beat.
    sfreq_ : float or None
        Sampling rate of the training beats in Hz, or None if they were features.
    network_ : PINNAC
        The fitted network, on the CPU.
    temperature_ : float
        The divisor of the logits, which is 1 without `calibrate`.
    history_ : list of dict
        The loss and the priors' weights in each epoch.
    kernels_ : dict
        How training differentiated the heads.
    """

    _tuned_settings = additions.TUNED_SETTINGS

    sfreq: float | None = None
    _scaling = cast("Scaling | None", None)

    @classmethod
    def tuned(cls, **overrides: Any) -> Self:
        """Make an estimator with our best settings, in place of the paper's.

        Parameters
        ----------
        **overrides : dict
            Settings that replace the tuned ones. These are for single beats, unless `context=True`
            selects those for new patients, or `sequence=True` those for new patients when dozens
            have been labelled.

        Returns
        -------
        PINNACClassifier
            An unfitted estimator.
        """
        if overrides.get("sequence"):
            return cls(**{**additions.SEQUENCE_SETTINGS, **overrides})
        if overrides.get("context"):
            return cls(**{**additions.CONTEXT_SETTINGS, **overrides})
        return super().tuned(**overrides)

    def fit(
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        noise: Noise | None = None,
        teacher_logits: Any = None,
    ) -> Self:
        """Train on labelled beats.

        Parameters
        ----------
        X : Beats or array-like, shape (n_beats, n_features)
            The beats.
        y : array-like, shape (n_beats,)
            The class of each beat.
        groups : array-like, shape (n_beats,), optional
            The patient of each beat. The default is `X.subjects`.
        noise : Noise, optional
            The noise that `augment` adds to waveforms, from `physioprior.load_noise()`. The default
            is simulated noise. Features get Gaussian noise.
        teacher_logits : array-like, shape (n_beats, n_classes), optional
            The logits to distil if `distillation_weight` is above 0, with the classes in sorted
            order. By default, the same network is first trained without priors to give them.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        InputError
            If a setting is invalid, or the beats do not suit the settings.
        """
        self._begin_fit()
        beats = as_beats(X, self.sfreq, groups)
        self.classes_, targets = encode_labels(y, len(beats))
        self.n_features_in_, self.sfreq_ = beats.shape[1], beats.sfreq
        self._scaling, self.temperature_ = None, 1.0
        self._variant.check_beats(beats)
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        training_set = TrainingSet(
            replace(beats, labels=targets),
            self.classes_,
            training_noise(noise, beats.sfreq),
            self._teacher_logits(teacher_logits, beats, targets, noise),
        )

        def fit_part(part: TrainingSet) -> Callable[[Float32Array], Tensor]:
            model = copy.copy(self) if self._variant.refits_after_calibration else self
            model._fit_network(part, rng)
            return lambda features: model._logits(torch.from_numpy(model._variant.inputs(features)))

        temperature = None
        if self.calibrate:
            temperature = held_out_temperature(self._variant, training_set, fit_part, rng)
        if temperature is None or self._variant.refits_after_calibration:
            self._fit_network(training_set, rng)
        self.temperature_ = temperature or 1.0
        return self

    def predict_or_decline(self, X: Any, confidence: float = 0.9) -> np.ma.MaskedArray[Any, Any]:
        """Predict the class of each beat, and mask the uncertain ones.

        Parameters
        ----------
        X : Beats or array-like, shape (n_beats, n_features)
            The beats.
        confidence : float, default=0.9
            A beat is declined if its likeliest class has a lower probability than this.

        Returns
        -------
        numpy.ma.MaskedArray, shape (n_beats,)
            The labels, masked where a beat is declined.
        """
        check_number("confidence", confidence, 0, 1)
        probabilities = self.predict_proba(X)
        labels = self.classes_[probabilities.argmax(axis=1)]
        return np.ma.masked_array(labels, probabilities.max(axis=1) < confidence)

    def _teacher_logits(
        self, teacher_logits: Any, beats: Beats, targets: NDArray[np.int64], noise: Noise | None
    ) -> Float32Array | None:
        if not self.distillation_weight:
            if teacher_logits is not None:
                raise InputError(
                    "teacher_logits would be ignored. Set distillation_weight above 0."
                )
            return None
        if teacher_logits is None:
            teacher = clone(self).set_params(priors=(), distillation_weight=0, calibrate=False)
            teacher.fit(beats, targets, noise=noise)
            return teacher._logits(torch.from_numpy(teacher._inputs(beats))).numpy()
        return check_teacher_logits(teacher_logits, (len(beats), len(self.classes_)))

    @property
    def _variant(self) -> SingleBeatVariant:
        return choose_variant(self, self.sfreq_, self._scaling)

    def _fit_network(self, training_set: TrainingSet, rng: np.random.Generator) -> None:
        self._scaling = self._variant.fit_scaling(training_set, rng)
        self._train(self._variant.build_objective(training_set, rng))

    def _fit_objective(
        self, objective: Objective, classes: NDArray[Any], n_samples: int, sfreq: float
    ) -> None:
        """Train on the recipe's objective, which adds more heads to the sequence variant."""
        self.classes_, self.n_features_in_, self.sfreq_ = classes, n_samples, sfreq
        self._scaling, self.temperature_ = None, 1.0
        self._train(objective)

    def _inputs(self, X: Any) -> Float32Array:
        beats = as_beats(X, self.sfreq_)
        if beats.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {beats.shape[1]} features, but the model was trained on "
                f"{self.n_features_in_}. Cut the beats as the training beats were cut."
            )
        return self._variant.inputs(self._variant.features(beats))

    def _logits(self, inputs: Tensor) -> Tensor:
        return self._variant.logits(self.network_, inputs) / self.temperature_

    def _build_network(self) -> nn.Module:
        return self._variant.build_network(self.classes_)

    def _kernel_names(self, device: torch.device) -> dict[str, str]:
        if not self.priors or self.repaired or self.backbone == "cnn":
            return {}
        if self._has_fused_loss and device.type == "cpu":
            return {"derivatives": "fused"}
        return {"derivatives": "closed-form" if self.kernels == "auto" else "reference"}

    def _save_state(self, file: ModelFile) -> None:
        super()._save_state(file)
        file.metadata |= {
            "features": self.n_features_in_,
            "sfreq": self.sfreq_,
            "temperature": self.temperature_,
        }
        if self._scaling:
            file.put("scaling", vars(self._scaling))

    def _load_state(self, file: ModelFile) -> None:
        self.n_features_in_, self.sfreq_ = file.metadata["features"], file.metadata["sfreq"]
        self.temperature_ = file.metadata["temperature"]
        self._scaling = None if self.context else Scaling(**file.get("scaling"))
        super()._load_state(file)
