"""PINNAC as a scikit-learn estimator."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils import check_random_state
from torch import Tensor, nn

from physioprior.errors import InputError
from physioprior.learning.checks import check_number, encode_labels
from physioprior.learning.estimator import NetworkClassifier
from physioprior.learning.loop import infer
from physioprior.learning.model_file import ModelFile
from physioprior.recordings.beats import Beats
from physioprior.recordings.noise import Noise
from pinnac import settings
from pinnac.backbones import AtrialGate, ContextEncoder, convolutional, dense
from pinnac.calibration import calibration_splits, fit_temperature
from pinnac.context import in_context
from pinnac.network import PINNAC
from pinnac.objective import PhysicsObjective
from pinnac.scaling import Scaling, fit_scaling
from pinnac.training_set import TrainingSet, as_beats, training_noise


class PINNACClassifier(NetworkClassifier):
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
    random_state, device, kernels, verbose
        ``kernels="reference"`` differentiates the heads by autograd.

    Attributes
    ----------
    classes_, network_, history_, kernels_
        The labels, the fitted :class:`PINNAC`, each epoch's loss and λ, and what training used.
    temperature_
        The divisor of the logits, which is 1 without ``calibrate``.
    """

    _tuned_settings: ClassVar[Mapping[str, Any]] = settings.TUNED

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        backbone: str = "mlp",
        hidden: Sequence[int] = (256, 128),
        dropout: float = 0.1,
        batch_norm: bool = False,
        priors: Sequence[str] = ("fhn", "ap"),
        lambda_fhn: float = 0.03,
        lambda_ap: float = 0.03,
        pretrain_epochs: int | None = None,
        physics_every: int = 1,
        confidence_floor: float = 0.1,
        reconstruction_weight: float = 0.0,
        distillation_weight: float = 0.0,
        epochs: int = 60,
        batch_size: int = 256,
        learning_rate: float = 0.002,
        weight_decay: float = 1e-5,
        schedule: str = "cosine",
        augment: float = 0.0,
        whiten: bool = False,
        muon: bool = False,
        rhythm_weight: float = 0.0,
        calibrate: bool = False,
        context: bool = False,
        random_state: int | None = 0,
        device: str = "auto",
        kernels: str = "auto",
        verbose: bool = False,
    ) -> None:
        self.sfreq = sfreq
        self.backbone = backbone
        self.hidden = hidden
        self.dropout = dropout
        self.batch_norm = batch_norm
        self.priors = priors
        self.lambda_fhn = lambda_fhn
        self.lambda_ap = lambda_ap
        self.pretrain_epochs = pretrain_epochs
        self.physics_every = physics_every
        self.confidence_floor = confidence_floor
        self.reconstruction_weight = reconstruction_weight
        self.distillation_weight = distillation_weight
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.augment = augment
        self.whiten = whiten
        self.muon = muon
        self.rhythm_weight = rhythm_weight
        self.calibrate = calibrate
        self.context = context
        self.random_state = random_state
        self.device = device
        self.kernels = kernels
        self.verbose = verbose

    @classmethod
    def tuned(cls, **overrides: Any) -> Self:
        """Our best settings: for single beats, or with ``context=True`` for new patients."""
        if overrides.get("context"):
            return cls(**{**settings.TUNED_IN_CONTEXT, **overrides})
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
        settings.check(self)
        self._begin_fit()
        beats = as_beats(X, self.sfreq, groups)
        self.classes_, targets = encode_labels(y, len(beats))
        self.n_features_in_, self.sfreq_ = beats.shape[1], beats.sfreq
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        data = TrainingSet(
            replace(beats, labels=targets),
            self.classes_,
            training_noise(noise, beats.sfreq),
            self.augment,
            self.context,
            self._teacher_logits(teacher_logits, beats, targets, noise),
        )

        self.temperature_, logits, truth = 1.0, [], []
        for fitting, held in calibration_splits(data, rng) if self.calibrate else ():
            # Patients are too few to spare, so a sibling that lacks them stands in for the model.
            model = copy.copy(self) if self.context else self
            model._fit_network(data[fitting], rng)
            inputs, rows = data.for_calibration(held, rng)
            logits.append(model._logits(torch.from_numpy(model._scaled(inputs))))
            truth.append(torch.from_numpy(targets[rows]))
        if self.context or not logits:
            self._fit_network(data, rng)
        if logits:
            self.temperature_ = fit_temperature(torch.cat(logits), torch.cat(truth))
        elif self.calibrate:
            few = "patients" if self.context else "beats"
            warnings.warn(f"There are too few {few} to calibrate probabilities.", stacklevel=2)
        return self

    def predict_or_decline(self, X: Any, confidence: float = 0.9) -> np.ma.MaskedArray[Any, Any]:
        """The labels, masked where the likeliest class has less than ``confidence``."""
        check_number("confidence", confidence, 0, 1)
        probabilities = self.predict_proba(X)
        labels = self.classes_[probabilities.argmax(axis=1)]
        return np.ma.masked_array(labels, probabilities.max(axis=1) < confidence)

    def _teacher_logits(
        self, given: Any, beats: Beats, targets: NDArray[np.int64], noise: Noise | None
    ) -> NDArray[np.float32] | None:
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
        logits, shape = np.asarray(given, np.float32), (len(beats), len(self.classes_))
        if logits.shape != shape or not np.isfinite(logits).all():
            raise InputError(
                f"teacher_logits has shape {logits.shape}. Give finite numbers of shape {shape}, "
                "with the classes in sorted order."
            )
        return logits

    def _fit_network(self, data: TrainingSet, rng: np.random.Generator) -> None:
        self._scaling = None
        if not self.context:
            self._scaling = fit_scaling(data.draw(rng), self.sfreq_ is not None, self.whiten)
        self._train(PhysicsObjective(data, self._scaled, settings.terms(self)))

    def _scaled(self, rows: NDArray[np.float32]) -> NDArray[np.float32]:
        return rows if self._scaling is None else self._scaling(rows)

    def _inputs(self, X: Any) -> NDArray[np.float32]:
        beats = as_beats(X, self.sfreq_)
        if beats.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {beats.shape[1]} features, but the model was trained on "
                f"{self.n_features_in_}. Cut the beats as the training beats were cut."
            )
        return self._scaled(in_context(beats) if self.context else beats.signals)

    def _logits(self, inputs: Tensor) -> Tensor:
        return infer(self.network_, inputs, batch_size=1024) / self.temperature_

    def _build_network(self) -> nn.Module:
        layers = [int(width) for width in self.hidden], self.dropout, self.batch_norm
        encoder: nn.Module
        if self._scaling is None:
            encoder, width = ContextEncoder(*layers), ContextEncoder.inputs
            gate = AtrialGate.for_classes(self.classes_, self.dropout)
        else:
            width, gate = self._scaling.gain.shape[-1], None
            encoder = (dense if self.backbone == "mlp" else convolutional)(width, *layers)
        return PINNAC(
            encoder,
            layers[0][-1],
            len(self.classes_),
            self.priors,
            reconstructs=width if self.reconstruction_weight else 0,
            guesses_rhythm=bool(self.rhythm_weight),
            gate=gate,
        )

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        if not self.priors or self.backbone == "cnn":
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
