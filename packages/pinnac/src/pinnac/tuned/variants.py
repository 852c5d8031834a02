"""What differs between the tuned models: their inputs, their network and their objective."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from physioprior.models.training.loop import Objective, infer
from physioprior.models.training.search import inner_split
from physioprior.signals.arrays import Float32Array, IndexArray
from physioprior.signals.beats import Beats
from pinnac.features.context import context_features
from pinnac.features.sequence_rows import as_rows
from pinnac.paper import method
from pinnac.paper.scaling import Scaling
from pinnac.tuned.additions import OurSettings, fit_scaling
from pinnac.tuned.augmentation import as_new_patients, with_noise
from pinnac.tuned.network import PINNAC, AtrialGate, ContextEncoder
from pinnac.tuned.objective import AugmentedObjective, RepairedObjective
from pinnac.tuned.repair import MEASURES, RepairedPINNAC, check_waveforms, fit_cell_models
from pinnac.tuned.sequence.network import SequenceEncoder, encode, logits_of
from pinnac.tuned.sequence.objective import SequenceObjective, runs_of
from pinnac.tuned.training_set import TrainingSet

_BATCH_SIZE = 1024  # beats, in prediction
# For temperature scaling: the beats that are held out, at most this share, and their noisy copies
_HELD_OUT_BEATS, _MAX_HELD_OUT_SHARE, _HELD_OUT_COPIES = 1500, 0.15, 4
_PATIENT_FOLDS = 3
_BALANCE = 0.2  # 0 weighs every beat alike, and 1 every class of every patient
_FEW_BEATS = 20  # a patient's class does not gain weight for having fewer


class SingleBeatVariant:
    """The paper's model, which reads one beat at a time. The other variants extend it.

    ``features`` (beats, …) are what the model reads of some beats, and ``inputs`` the same as
    the network gets them.
    """

    held_out_unit = "beats"
    refits_after_calibration = False
    objective_type = AugmentedObjective

    def __init__(self, settings: OurSettings, sfreq: float | None, scaling: Scaling | None) -> None:
        self.settings, self.sfreq, self.scaling = settings, sfreq, scaling

    def check(self, beats: Beats) -> None:
        """Raise if the model cannot learn from such beats."""

    def features(self, beats: Beats) -> Float32Array:
        return beats.signals

    def training_features(self, data: TrainingSet, rng: np.random.Generator) -> Float32Array:
        """One epoch's, with new augmentation."""
        if not self.settings.augment:
            return self.features(data.beats)
        return self._augmented(data, rng)

    def _augmented(self, data: TrainingSet, rng: np.random.Generator) -> Float32Array:
        return with_noise(data.beats, data.noise, self.settings.augment, rng)

    def fit_scaling(self, data: TrainingSet, rng: np.random.Generator) -> Scaling | None:
        features, are_waveforms = self.training_features(data, rng), self.sfreq is not None
        return fit_scaling(features, are_waveforms, self.settings.whiten)

    def inputs(self, features: Float32Array) -> Float32Array:
        return features if self.scaling is None else self.scaling(features)

    def network(self, classes: NDArray[Any]) -> PINNAC:
        assert self.scaling is not None
        n_inputs = self.scaling.gain.shape[-1]
        return self._with_heads(method.encoder(self.settings, n_inputs), n_inputs, classes)

    def _with_heads(
        self,
        encoder: nn.Module,
        n_inputs: int,
        classes: NDArray[Any],
        gate: AtrialGate | None = None,
    ) -> PINNAC:
        settings = self.settings
        return PINNAC(
            encoder,
            int(settings.hidden[-1]),
            len(classes),
            settings.priors,
            reconstructs=n_inputs if settings.reconstruction_weight else 0,
            guesses_rhythm=bool(settings.rhythm_weight),
            gate=gate,
        )

    def objective(self, data: TrainingSet, rng: np.random.Generator) -> Objective:
        def draw_inputs(epoch_rng: np.random.Generator) -> Float32Array:
            return self.inputs(self.training_features(data, epoch_rng))

        return self.objective_type(self.settings, data, draw_inputs, self._beat_weights(data))

    def _beat_weights(self, data: TrainingSet) -> Float32Array | None:
        return None

    def logits(self, network: nn.Module, inputs: Tensor) -> Tensor:
        return infer(network, inputs, _BATCH_SIZE)

    def calibration_splits(
        self, data: TrainingSet, rng: np.random.Generator
    ) -> list[tuple[IndexArray, IndexArray]]:
        """The beats to train on, and those to fit the temperature on."""
        share = min(_HELD_OUT_BEATS / len(data.beats), _MAX_HELD_OUT_SHARE)
        return [inner_split(data.targets, None, int(rng.integers(2**31)), share)]

    def calibration_features(
        self, data: TrainingSet, held_out: IndexArray, rng: np.random.Generator
    ) -> tuple[Float32Array, IndexArray]:
        """Features like those that the model will meet, and the beat that each row is of."""
        repeated = np.tile(held_out, _HELD_OUT_COPIES)
        return self.training_features(data[repeated], rng), repeated


class RepairedVariant(SingleBeatVariant):
    """The cell models are fitted to each beat, and a second classifier reads their parameters."""

    objective_type = RepairedObjective

    def check(self, beats: Beats) -> None:
        check_waveforms(beats)

    def inputs(self, features: Float32Array) -> Float32Array:
        assert self.sfreq is not None
        cell_parameters = fit_cell_models(features, self.sfreq, self.settings.priors)
        return np.hstack([super().inputs(features), cell_parameters])

    def network(self, classes: NDArray[Any]) -> PINNAC:
        assert self.scaling is not None
        settings = self.settings
        encoder = method.encoder(settings, self.scaling.gain.shape[-1])
        width, n_measures = int(settings.hidden[-1]), MEASURES * len(settings.priors)
        return RepairedPINNAC(encoder, width, len(classes), n_measures, settings.dropout)


class ContextVariant(SingleBeatVariant):
    """For new patients: each beat beside the rhythm and the typical beat of its recording."""

    held_out_unit = "patients"
    refits_after_calibration = True  # patients are too few to spare

    def features(self, beats: Beats) -> Float32Array:
        return context_features(beats)

    def _augmented(self, data: TrainingSet, rng: np.random.Generator) -> Float32Array:
        labels = data.classes[data.targets]
        return as_new_patients(data.beats, labels, data.noise, self.settings.augment, rng)

    def network(self, classes: NDArray[Any]) -> PINNAC:
        settings = self.settings
        encoder = ContextEncoder(
            [*map(int, settings.hidden)], settings.dropout, settings.batch_norm
        )
        gate = AtrialGate.for_classes(classes, settings.dropout)
        return self._with_heads(encoder, ContextEncoder.inputs, classes, gate)

    def fit_scaling(self, data: TrainingSet, rng: np.random.Generator) -> None:
        """Its features are relative to the patient's own beats, so they need none."""

    def _beat_weights(self, data: TrainingSet) -> Float32Array:
        """A beat counts less the more beats of its class its patient has."""
        patient_class = data.patients * (data.targets.max() + 1) + data.targets
        weights = (np.bincount(patient_class)[patient_class] + _FEW_BEATS) ** -_BALANCE
        return (weights / weights.mean()).astype(np.float32)

    def calibration_splits(
        self, data: TrainingSet, rng: np.random.Generator
    ) -> list[tuple[IndexArray, IndexArray]]:
        patients = data.patients
        folds = rng.permutation(patients.max() + 1)[patients] % _PATIENT_FOLDS
        return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]

    def calibration_features(
        self, data: TrainingSet, held_out: IndexArray, rng: np.random.Generator
    ) -> tuple[Float32Array, IndexArray]:
        return self.features(data.beats[held_out]), held_out


class SequenceVariant(ContextVariant):
    """The shipped model's kind, which reads runs of consecutive beats. It is never calibrated."""

    def features(self, beats: Beats) -> Float32Array:
        return as_rows(beats)

    def network(self, classes: NDArray[Any]) -> PINNAC:
        hidden = [*map(int, self.settings.hidden)]
        encoder = SequenceEncoder(hidden, self.settings.dropout)
        return PINNAC(encoder, hidden[-1], len(classes), self.settings.priors)

    def objective(self, data: TrainingSet, rng: np.random.Generator) -> Objective:
        return SequenceObjective(self.settings, runs_of(data, rng), len(data.beats))

    def logits(self, network: nn.Module, inputs: Tensor) -> Tensor:
        return logits_of(network, encode(network, inputs))


def choose_variant(
    settings: OurSettings, sfreq: float | None, scaling: Scaling | None
) -> SingleBeatVariant:
    """``sfreq`` is the beats' rate in Hz, or None if they are features."""
    if settings.context:
        kind = SequenceVariant if settings.sequence else ContextVariant
        return kind(settings, sfreq, scaling)
    return (RepairedVariant if settings.repaired else SingleBeatVariant)(settings, sfreq, scaling)
