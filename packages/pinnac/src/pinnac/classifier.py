"""PINNAC as a scikit-learn estimator."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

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
from physioprior.models.training.loop import infer
from physioprior.signals.arrays import Floats
from physioprior.signals.beats import Beats
from physioprior.signals.processing.noise import Noise
from pinnac.features.context import in_context
from pinnac.features.sequence_rows import as_rows
from pinnac.paper.method import checked_logits
from pinnac.paper.scaling import Scaling
from pinnac.tuned import additions
from pinnac.tuned.objective import RedrawingObjective
from pinnac.tuned.repair import check_explicable, explained
from pinnac.tuned.sequence.network import encode, logits_of
from pinnac.tuned.sequence.objective import SequenceObjective, runs_of
from pinnac.tuned.temperature import held_out_temperature
from pinnac.tuned.training_set import TrainingSet, as_beats, training_noise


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
        if self.repaired:
            check_explicable(beats)
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        data = TrainingSet(
            replace(beats, labels=targets),
            self.classes_,
            training_noise(noise, beats.sfreq),
            self.augment,
            self.context,
            self._teacher_logits(teacher_logits, beats, targets, noise),
        )
        if self.sequence:
            objective = SequenceObjective(self, runs_of(data, rng), len(beats))
            return self._fit_runs(objective, self.classes_, beats.shape[1], beats.sfreq)

        def fitted(part: TrainingSet) -> Callable[[Floats], Tensor]:
            # Patients are too few to spare, so a sibling that lacks them stands in for the model.
            model = copy.copy(self) if self.context else self
            model._fit_network(part, rng)
            return lambda rows: model._logits(torch.from_numpy(model._scaled(rows)))

        self.temperature_ = 1.0
        temperature = held_out_temperature(data, fitted, rng) if self.calibrate else None
        if self.context or temperature is None:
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
    ) -> Floats | None:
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

    def _fit_network(self, data: TrainingSet, rng: np.random.Generator) -> None:
        self._scaling = None
        if not self.context:
            waveforms = self.sfreq_ is not None
            self._scaling = additions.fit_scaling(data.draw(rng), waveforms, self.whiten)
        self._train(RedrawingObjective(self, data, self._scaled))

    def _fit_runs(
        self, objective: SequenceObjective, classes: NDArray[Any], samples: int, sfreq: float | None
    ) -> Self:
        self.classes_, self.n_features_in_, self.sfreq_ = classes, samples, sfreq
        self._scaling, self.temperature_ = None, 1.0
        self._train(objective)
        return self

    def _scaled(self, rows: Floats) -> Floats:
        scaled = rows if self._scaling is None else self._scaling(rows)
        if not (self.repaired and self.sfreq_):
            return scaled
        return np.hstack([scaled, explained(rows, self.sfreq_, self.priors)])

    def _inputs(self, X: Any) -> Floats:
        beats = as_beats(X, self.sfreq_)
        if beats.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {beats.shape[1]} features, but the model was trained on "
                f"{self.n_features_in_}. Cut the beats as the training beats were cut."
            )
        if self.sequence:
            return as_rows(beats)
        return self._scaled(in_context(beats) if self.context else beats.signals)

    def _logits(self, inputs: Tensor) -> Tensor:
        if self.sequence:
            return logits_of(self.network_, encode(self.network_, inputs))
        return infer(self.network_, inputs, batch_size=1024) / self.temperature_

    def _build_network(self) -> nn.Module:
        return additions.network(self, self._scaling, self.classes_)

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
