"""The scikit-learn estimator that every network's classifier extends."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted
from torch import Tensor, nn

from physioprior._utils.errors import InputError
from physioprior.models.devices import resolve_device, seeded
from physioprior.models.model_file import SMOKE_NOTE, ModelFile, damaged_model_error
from physioprior.models.recording_config import RecordingConfig
from physioprior.models.settings import TrainingSettings
from physioprior.models.training.loop import (
    History,
    Objective,
    Schedule,
    Trace,
    device_of,
    infer,
    train,
)
from physioprior.models.training.probe import Probe


class Classifier(ClassifierMixin, BaseEstimator):
    """A subclass has ``fit``, which sets ``classes_``, and ``predict_proba``."""

    classes_: NDArray[Any]

    def predict(self, X: Any) -> NDArray[Any]:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class NetworkClassifier(TrainingSettings, Classifier, ABC):
    """Training, prediction and model files.

    A subclass builds its network, turns ``X`` into that network's inputs, and ends its ``fit`` with
    :meth:`_train`. The fitted network rests on the CPU, so that a pickle opens on any machine.
    """

    _tuned_settings: ClassVar[Mapping[str, Any]] = {}
    # Unlabelled data that a study wants predicted after each epoch, and the outcome:
    # probabilities (epochs, examples, classes).
    _traced: Any = None
    _trace: NDArray[np.float64] | None = None
    _probe: Probe | None = None  # with which a study watches the training
    # In a study, a fit may reuse epochs of an earlier one. It then says how long those took.
    _is_in_study, _reused_seconds = False, 0.0
    _recording = RecordingConfig()

    network_: nn.Module
    history_: History

    @abstractmethod
    def _build_network(self) -> nn.Module:
        """A new network for the fitted input shape and ``classes_``."""

    @abstractmethod
    def _inputs(self, X: Any) -> NDArray[np.float32]:
        """Check and preprocess new data as the training data were."""

    @classmethod
    def tuned(cls, **overrides: Any) -> Self:
        """Our best settings, in place of the paper's."""
        return cls(**{**cls._tuned_settings, **overrides})

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Probabilities (examples, classes), in the order of ``classes_``."""
        check_is_fitted(self)
        return self._logits_of(self._inputs(X)).double().softmax(dim=1).numpy()

    def _logits_of(self, inputs: NDArray[np.float32]) -> Tensor:
        with self._on_device():
            return self._logits(torch.from_numpy(inputs))

    @contextmanager
    def _on_device(self) -> Iterator[None]:
        if (device := resolve_device(self.device)) == device_of(self.network_):
            yield  # without a walk through its layers, which takes as long as a prediction
            return
        self.network_.to(device)
        try:
            yield
        finally:
            self.network_.cpu()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as one safetensors file."""
        check_is_fitted(self)
        file = ModelFile()
        self._export(file)
        file.write(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what :meth:`save` wrote. The device is chosen anew."""
        file = ModelFile.read(path)
        kind = file.metadata.get("estimator")
        maker = next(
            (subclass for subclass in cls.__subclasses__() if subclass.__name__ == kind), cls
        )
        if kind not in [base.__name__ for base in maker.__mro__]:
            raise InputError(
                f"{path} holds a {kind}, not a {cls.__name__}. Use the package that wrote it."
            )
        try:
            settings = {
                name: _as_tuples(value) if name in file.metadata["tuple_settings"] else value
                for name, value in file.metadata["settings"].items()
            }
            model = maker(**{**settings, "device": "auto"})
            model._restore(file)
        except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            raise damaged_model_error(path, error) from error
        if model._is_smoke_test:
            warnings.warn(SMOKE_NOTE, stacklevel=2)
        return model

    @property
    def _is_smoke_test(self) -> bool:
        return self._recording.budget == "smoke"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "network_")

    def _begin_fit(self) -> None:
        """Check the settings, and drop the last fit so that a failed one leaves no mixture."""
        self._check_settings()
        if hasattr(self, "network_"):
            del self.network_
        self._recording = RecordingConfig()

    def _train(self, objective: Objective, **changes: Any) -> None:
        """``changes`` replace parts of the schedule."""
        device = resolve_device(self.device)
        schedule = Schedule(
            int(self.epochs),
            int(self.batch_size),
            self.learning_rate,
            self.weight_decay,
            cosine=self.schedule == "cosine",
        )
        schedule = replace(schedule, **changes)
        objective.probe = self._probe
        if self._traced is not None:
            objective.trace = Trace(torch.from_numpy(self._inputs(self._traced)), self._logits_by)
        with seeded(check_random_state(self.random_state).randint(2**31 - 1), device):
            objective.start(network := self._build_network())
            self.history_ = train(network.to(device), objective, schedule, self.verbose)
        network.zero_grad()
        self.kernels_ = self._kernels_on(device_of(network))  # with the GPU's number
        self.network_ = network.cpu()
        if objective.trace:
            self._trace = torch.stack(objective.trace.logits).double().softmax(dim=2).numpy()

    def _logits_by(self, network: nn.Module, inputs: Tensor) -> Tensor:
        """:meth:`_logits`, with a network that is still in training."""
        self.network_ = network
        try:
            return self._logits(inputs)
        finally:
            del self.network_

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        """Which implementation each fast path uses on ``device``."""
        return {}

    def _logits(self, inputs: Tensor) -> Tensor:
        return infer(self.network_, inputs)

    def _count_parameters(self) -> int:
        """Every fitted number in the model file, which includes readouts and statistics."""
        self._export(file := ModelFile())
        return sum(array.size for array in file.arrays.values() if array.dtype.kind == "f")

    def _export(self, file: ModelFile) -> None:
        settings = self.get_params()
        file.metadata |= {
            "estimator": type(self).__name__,
            "settings": settings,
            "tuple_settings": [name for name, v in settings.items() if isinstance(v, tuple)],
            "classes": self.classes_,
            "history": self.history_,
            "kernels": self.kernels_,
        }
        if recording := self._recording.to_metadata():
            file.metadata["recording"] = recording
        file.put("network", {k: v.numpy() for k, v in self.network_.state_dict().items()})

    def _restore(self, file: ModelFile) -> None:
        """Undo :meth:`_export`. A subclass restores what its network's shape needs first."""
        self.classes_ = np.array(file.metadata["classes"])
        self._recording = RecordingConfig.from_metadata(file.metadata.get("recording", {}))
        self.history_, self.kernels_ = file.metadata["history"], file.metadata["kernels"]
        weights = {name: torch.tensor(array) for name, array in file.get("network").items()}
        self.network_ = self._network_with(weights)

    def _network_with(self, weights: Mapping[str, Tensor]) -> nn.Module:
        with seeded(0, torch.device("cpu")):
            network = self._build_network()
        network.load_state_dict(weights)
        return network.eval()


def _as_tuples(value: Any) -> Any:
    """JSON has lists only."""
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
