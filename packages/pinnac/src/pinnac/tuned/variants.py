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
from pinnac.features.sequence_rows import rows_from_beats
from pinnac.paper import method
from pinnac.paper.scaling import Scaling
from pinnac.tuned.additions import TunedSettings, fit_scaling
from pinnac.tuned.augmentation import add_training_noise, simulate_new_patients
from pinnac.tuned.network import PINNAC, AtrialGate, ContextEncoder
from pinnac.tuned.objective import AugmentedObjective, RepairedObjective
from pinnac.tuned.repair import N_MEASURES, RepairedPINNAC, check_waveforms, fit_cell_models
from pinnac.tuned.sequence.network import SequenceEncoder, encode, logits_from_features
from pinnac.tuned.sequence.objective import SequenceObjective, make_run_sampler
from pinnac.tuned.training_set import TrainingSet

_BATCH_SIZE = 1024  # beats, in prediction
# For temperature scaling
_HELD_OUT_BEATS = 1500
_MAX_HELD_OUT_SHARE = 0.15
_HELD_OUT_COPIES = 4  # of each beat, each with its own noise
_PATIENT_FOLDS = 3
# For the beats' weights in the context model
_BALANCE_EXPONENT = 0.2  # 0 weighs every beat alike, and 1 every class of every patient
_PSEUDO_COUNT = 20  # beats added to each count, so that a very small class gains no large weight


class SingleBeatVariant:
    """The paper's model, which reads one beat at a time. The other variants extend it.

    ``features`` describes beats as an array (beats, …), and ``inputs`` scales that for the network.
    """

    held_out_unit = "beats"
    refits_after_calibration = False
    objective_type = AugmentedObjective

    def __init__(
        self, settings: TunedSettings, sfreq: float | None, scaling: Scaling | None
    ) -> None:
        self.settings, self.sfreq, self.scaling = settings, sfreq, scaling

    def check_beats(self, beats: Beats) -> None:
        """Raise if the model cannot learn from such beats."""

    def features(self, beats: Beats) -> Float32Array:
        return beats.signals

    def training_features(self, data: TrainingSet, rng: np.random.Generator) -> Float32Array:
        """The features for one epoch, with new augmentation."""
        if not self.settings.augment:
            return self.features(data.beats)
        return self._augmented_features(data, rng)

    def _augmented_features(self, data: TrainingSet, rng: np.random.Generator) -> Float32Array:
        return add_training_noise(data.beats, data.noise, self.settings.augment, rng)

    def fit_scaling(self, data: TrainingSet, rng: np.random.Generator) -> Scaling | None:
        features, are_waveforms = self.training_features(data, rng), self.sfreq is not None
        return fit_scaling(features, are_waveforms, self.settings.whiten)

    def inputs(self, features: Float32Array) -> Float32Array:
        return features if self.scaling is None else self.scaling(features)

    def build_network(self, classes: NDArray[Any]) -> PINNAC:
        assert self.scaling is not None
        n_inputs = self.scaling.gain.shape[-1]
        return self._with_heads(method.build_encoder(self.settings, n_inputs), n_inputs, classes)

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

    def build_objective(self, data: TrainingSet, rng: np.random.Generator) -> Objective:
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
        """Features like those that the model will meet, and the index of each row's beat."""
        repeated = np.tile(held_out, _HELD_OUT_COPIES)
        return self.training_features(data[repeated], rng), repeated


class RepairedVariant(SingleBeatVariant):
    """The cell models are fitted to each beat, and a second classifier reads their parameters."""

    objective_type = RepairedObjective

    def check_beats(self, beats: Beats) -> None:
        check_waveforms(beats)

    def inputs(self, features: Float32Array) -> Float32Array:
        assert self.sfreq is not None
        cell_parameters = fit_cell_models(features, self.sfreq, self.settings.priors)
        return np.hstack([super().inputs(features), cell_parameters])

    def build_network(self, classes: NDArray[Any]) -> PINNAC:
        assert self.scaling is not None
        settings = self.settings
        encoder = method.build_encoder(settings, self.scaling.gain.shape[-1])
        width, n_measures = int(settings.hidden[-1]), N_MEASURES * len(settings.priors)
        return RepairedPINNAC(encoder, width, len(classes), n_measures, settings.dropout)


class ContextVariant(SingleBeatVariant):
    """For new patients: each beat beside the rhythm and the dominant beat of its recording."""

    held_out_unit = "patients"
    refits_after_calibration = True  # there are too few patients to leave any out

    def features(self, beats: Beats) -> Float32Array:
        return context_features(beats)

    def _augmented_features(self, data: TrainingSet, rng: np.random.Generator) -> Float32Array:
        labels = data.classes[data.targets]
        return simulate_new_patients(data.beats, labels, data.noise, self.settings.augment, rng)

    def build_network(self, classes: NDArray[Any]) -> PINNAC:
        settings = self.settings
        hidden = [int(width) for width in settings.hidden]
        encoder = ContextEncoder(hidden, settings.dropout, settings.batch_norm)
        gate = AtrialGate.for_classes(classes, settings.dropout)
        return self._with_heads(encoder, ContextEncoder.n_inputs, classes, gate)

    def fit_scaling(self, data: TrainingSet, rng: np.random.Generator) -> None:
        """The features are relative to the patient's own beats, so they need no scaling."""

    def _beat_weights(self, data: TrainingSet) -> Float32Array:
        """A beat counts less the more beats of its class its patient has."""
        patient_class = data.patients * (data.targets.max() + 1) + data.targets
        counts = np.bincount(patient_class)[patient_class]
        weights = (counts + _PSEUDO_COUNT) ** -_BALANCE_EXPONENT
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
        return rows_from_beats(beats)

    def build_network(self, classes: NDArray[Any]) -> PINNAC:
        hidden = [int(width) for width in self.settings.hidden]
        encoder = SequenceEncoder(hidden, self.settings.dropout)
        return PINNAC(encoder, hidden[-1], len(classes), self.settings.priors)

    def build_objective(self, data: TrainingSet, rng: np.random.Generator) -> Objective:
        return SequenceObjective(self.settings, make_run_sampler(data, rng), len(data.beats))

    def logits(self, network: nn.Module, inputs: Tensor) -> Tensor:
        return logits_from_features(network, encode(network, inputs))


def choose_variant(
    settings: TunedSettings, sfreq: float | None, scaling: Scaling | None
) -> SingleBeatVariant:
    """``sfreq`` is the beats' rate in Hz, or None if they are features."""
    if settings.context and settings.sequence:
        return SequenceVariant(settings, sfreq, scaling)
    if settings.context:
        return ContextVariant(settings, sfreq, scaling)
    if settings.repaired:
        return RepairedVariant(settings, sfreq, scaling)
    return SingleBeatVariant(settings, sfreq, scaling)
