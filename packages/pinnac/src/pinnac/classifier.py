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
from pinnac.paper.method import checked_logits
from pinnac.paper.scaling import Scaling
from pinnac.tuned import additions
from pinnac.tuned.temperature import held_out_temperature
from pinnac.tuned.training_set import TrainingSet, as_beats, training_noise
from pinnac.tuned.variants import SingleBeatVariant, choose_variant


@has_settings
class PINNACClassifier(additions.OurSettings, NetworkClassifier):
    """Classifies heartbeats. The defaults are the paper's PINNAC-MLP.

    ``X`` is ``physioprior.Beats``, or an array (beats, features).

    Parameters
    ----------
    sfreq
        The rate in Hz of an array whose rows are waveforms. Without it they count as features.
    backbone, hidden, dropout, batch_norm
        ``"mlp"`` trains the heads on the residuals, and ``"cnn"`` on the teachers' trajectories.
        The others describe the encoder's dense layers.
    priors, lambda_fhn, lambda_ap
        The physics heads, from ``"fhn"`` and ``"ap"``, and their final weights in the loss.
    pretrain_epochs, physics_every, confidence_floor
        The epochs before λ rises (None is a quarter for the MLP, and 0 for the CNN), τ, and s_min.
    reconstruction_weight, distillation_weight
        The paper's two optional terms.
    epochs, batch_size, learning_rate, weight_decay, schedule
        Adam's schedule, ``"constant"`` or ``"cosine"``. The final epoch is the result.
    augment, whiten, muon, rhythm_weight, calibrate
        Ours, off by default: the share of training beats that get noise; partly whitened inputs;
        Muon for the encoder's dense layers; the weight of guessing a training beat's RR intervals
        from its shape, where they are known; and scaling the probabilities on held-out beats.
    context
        Ours, for new patients: read each beat beside the rhythm and the typical beat of its
        recording. ``X`` must then be ``Beats`` with their times, and is best a whole recording.
    sequence
        With ``context``: read runs of consecutive beats together, as the shipped model does. It
        needs dozens of patients. ``hidden`` then gives its width first, and that of h last.
    repaired
        Ours: in place of the heads, each prior's start and constants are fitted to the beat's
        waveform, whose R peak must be in its middle, and a second classifier reads them.
    random_state, device, kernels, verbose
        ``kernels="reference"`` differentiates the heads by autograd.

    Attributes
    ----------
    classes_, network_, history_, kernels_
        The labels, the fitted :class:`PINNAC`, each epoch's loss and λ, and what training used.
    temperature_
        The divisor of the logits, which is 1 without ``calibrate``.
    """

    _tuned_settings = additions.BEST

    sfreq: float | None = None
    _scaling = cast("Scaling | None", None)

    @classmethod
    def tuned(cls, **overrides: Any) -> Self:
        """Our best settings: for single beats, or for new patients with ``context=True``.

        ``sequence=True`` gives those for new patients where many have been labelled.
        """
        if overrides.get("sequence"):
            return cls(**{**additions.BEST_IN_SEQUENCE, **overrides})
        if overrides.get("context"):
            return cls(**{**additions.BEST_IN_CONTEXT, **overrides})
        return super().tuned(**overrides)

    def fit(
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        noise: Noise | None = None,
        teacher_logits: Any = None,
    ) -> Self:
        """Train on the beats ``X``, whose patients are ``groups`` or ``X.subjects``.

        ``augment`` adds ``noise`` to waveforms, by default a simulated one, and Gaussian noise to
        features. ``teacher_logits`` (beats, classes) are distilled, by default those of the same
        network without priors.
        """
        self._begin_fit()
        beats = as_beats(X, self.sfreq, groups)
        self.classes_, targets = encode_labels(y, len(beats))
        self.n_features_in_, self.sfreq_ = beats.shape[1], beats.sfreq
        self._scaling, self.temperature_ = None, 1.0
        self._variant.check(beats)
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        data = TrainingSet(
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
            temperature = held_out_temperature(self._variant, data, fit_part, rng)
        if temperature is None or self._variant.refits_after_calibration:
            self._fit_network(data, rng)
        self.temperature_ = temperature or 1.0
        return self

    def predict_or_decline(self, X: Any, confidence: float = 0.9) -> np.ma.MaskedArray[Any, Any]:
        """The labels, masked where the likeliest class has less than ``confidence``."""
        check_number("confidence", confidence, 0, 1)
        probabilities = self.predict_proba(X)
        labels = self.classes_[probabilities.argmax(axis=1)]
        return np.ma.masked_array(labels, probabilities.max(axis=1) < confidence)

    def _teacher_logits(
        self, given: Any, beats: Beats, targets: NDArray[np.int64], noise: Noise | None
    ) -> Float32Array | None:
        if not self.distillation_weight:
            if given is not None:
                raise InputError(
                    "teacher_logits would be ignored. Set distillation_weight above 0."
                )
            return None
        if given is None:
            plain = clone(self).set_params(priors=(), distillation_weight=0, calibrate=False)
            plain.fit(beats, targets, noise=noise)
            return plain._logits(torch.from_numpy(plain._inputs(beats))).numpy()
        return checked_logits(given, (len(beats), len(self.classes_)))

    @property
    def _variant(self) -> SingleBeatVariant:
        return choose_variant(self, self.sfreq_, self._scaling)

    def _fit_network(self, data: TrainingSet, rng: np.random.Generator) -> None:
        self._scaling = self._variant.fit_scaling(data, rng)
        self._train(self._variant.objective(data, rng))

    def _fit_objective(
        self, objective: Objective, classes: NDArray[Any], samples: int, sfreq: float
    ) -> None:
        """For the recipe, which trains the sequence variant with more heads."""
        self.classes_, self.n_features_in_, self.sfreq_ = classes, samples, sfreq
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
        return self._variant.network(self.classes_)

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        if not self.priors or self.repaired or self.backbone == "cnn":
            return {}
        return {"derivatives": "closed-form" if self.kernels == "auto" else "reference"}

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.metadata |= {
            "features": self.n_features_in_,
            "sfreq": self.sfreq_,
            "temperature": self.temperature_,
        }
        if self._scaling:
            file.put("scaling", vars(self._scaling))

    def _restore(self, file: ModelFile) -> None:
        self.n_features_in_, self.sfreq_ = file.metadata["features"], file.metadata["sfreq"]
        self.temperature_ = file.metadata["temperature"]
        self._scaling = None if self.context else Scaling(**file.get("scaling"))
        super()._restore(file)
