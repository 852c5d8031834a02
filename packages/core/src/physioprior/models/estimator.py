"""The scikit-learn base classes of all classifiers."""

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
from physioprior.models.training import loop
from physioprior.models.training.probe import Probe


class Classifier(ClassifierMixin, BaseEstimator):
    """A subclass defines ``fit``, which sets ``classes_``, and ``predict_proba``."""

    classes_: NDArray[Any]

    def predict(self, X: Any) -> NDArray[Any]:
        """Predict the most probable class of each example.

        Parameters
        ----------
        X : array-like, Trials, Beats or mne.Epochs
            The examples, in any form that `fit` accepts.

        Returns
        -------
        ndarray, shape (n_examples,)
            Labels from `classes_`.
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class NetworkClassifier(TrainingSettings, Classifier, ABC):
    """Training, prediction and model files for a classifier that is a torch network.

    A subclass builds its network, turns `X` into that network's inputs, and ends its `fit` with
    `_train`. The fitted network is kept on the CPU, so that a pickle opens on any machine.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The class labels.
    network_ : torch.nn.Module
        The trained network.
    history_ : list of dict
        The loss and other figures of each epoch.
    kernels_ : dict
        The implementation that each fast path used in training.
    """

    _tuned_settings: ClassVar[Mapping[str, Any]] = {}
    # A study may set unlabelled data to be predicted after each epoch. The fit then stores their
    # probabilities, of shape (epochs, examples, classes).
    _traced: Any = None
    _trace: NDArray[np.float64] | None = None
    _probe: Probe | None = None  # a study may set it, to measure the priors during training
    # In a study, a fit may reuse epochs of an earlier fit, and then reports how long those took.
    _is_in_study, _reused_seconds = False, 0.0
    _recording_config = RecordingConfig()

    network_: nn.Module
    history_: loop.History

    @abstractmethod
    def _build_network(self) -> nn.Module:
        """A new network for the fitted input shape and ``classes_``."""

    @abstractmethod
    def _inputs(self, X: Any) -> NDArray[np.float32]:
        """Check and preprocess new data as the training data were."""

    @classmethod
    def tuned(cls, **overrides: Any) -> Self:
        """Create an estimator with our best settings, in place of the paper's.

        Parameters
        ----------
        **overrides
            Settings that replace the tuned ones.

        Returns
        -------
        estimator
            A new estimator, not yet fitted.
        """
        return cls(**{**cls._tuned_settings, **overrides})

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Predict the probability of each class.

        Parameters
        ----------
        X : array-like, Trials, Beats or mne.Epochs
            The examples, in any form that `fit` accepts.

        Returns
        -------
        ndarray, shape (n_examples, n_classes)
            The columns are in the order of `classes_`.
        """
        check_is_fitted(self)
        return self._logits_from_inputs(self._inputs(X)).double().softmax(dim=1).numpy()

    def _logits_from_inputs(self, inputs: NDArray[np.float32]) -> Tensor:
        with self._on_device():
            return self._logits(torch.from_numpy(inputs))

    @contextmanager
    def _on_device(self) -> Iterator[None]:
        if (device := resolve_device(self.device)) == loop.device_of(self.network_):
            yield  # ``to`` visits every layer, which takes as long as a prediction
            return
        self.network_.to(device)
        try:
            yield
        finally:
            self.network_.cpu()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as one safetensors file.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        check_is_fitted(self)
        self._model_file().write(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model that `save` or a command wrote. No code from the file is run.

        Parameters
        ----------
        path : str or path-like
            The model file.

        Returns
        -------
        estimator
            The fitted model, with `device="auto"`.

        Raises
        ------
        InputError
            If the file is missing or damaged, has a later format, or holds another estimator.
        """
        file = ModelFile.read(path)
        class_name = file.metadata.get("estimator")
        model_class = next((sub for sub in cls.__subclasses__() if sub.__name__ == class_name), cls)
        if class_name not in [base.__name__ for base in model_class.__mro__]:
            raise InputError(
                f"{path} holds a {class_name}, not a {cls.__name__}. Use the package that wrote it."
            )
        try:
            settings = {
                name: _as_tuples(value) if name in file.metadata["tuple_settings"] else value
                for name, value in file.metadata["settings"].items()
            }
            model = model_class(**{**settings, "device": "auto"})
            model._load_state(file)
        except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            raise damaged_model_error(path, error) from error
        if model._is_smoke_test:
            warnings.warn(SMOKE_NOTE, stacklevel=2)
        return model

    @property
    def _is_smoke_test(self) -> bool:
        return self._recording_config.budget == "smoke"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "network_")

    def _begin_fit(self) -> None:
        """Check the settings, and drop the last fit so that a failed one leaves no mixture."""
        self._check_settings()
        if hasattr(self, "network_"):
            del self.network_
        self._recording_config = RecordingConfig()

    def _train(self, objective: loop.Objective, **changes: Any) -> None:
        """Build and train the network. ``changes`` replace fields of the ``Schedule``."""
        device = resolve_device(self.device)
        schedule = loop.Schedule(
            int(self.epochs),
            int(self.batch_size),
            self.learning_rate,
            self.weight_decay,
            cosine=self.schedule == "cosine",
        )
        schedule = replace(schedule, **changes)
        objective.probe = self._probe
        if self._traced is not None:
            inputs = torch.from_numpy(self._inputs(self._traced))
            objective.trace = loop.Trace(inputs, self._logits_during_training)
        with seeded(check_random_state(self.random_state).randint(2**31 - 1), device):
            network = self._build_network()
            objective.start(network)
            self.history_ = loop.train(network.to(device), objective, schedule, self.verbose)
        network.zero_grad()
        self.kernels_ = self._kernel_names(loop.device_of(network))  # with the GPU's index
        self.network_ = network.cpu()
        if objective.trace:
            self._trace = torch.stack(objective.trace.logits).double().softmax(dim=2).numpy()

    def _logits_during_training(self, network: nn.Module, inputs: Tensor) -> Tensor:
        """Call ``_logits``, without leaving the estimator looking fitted."""
        self.network_ = network
        try:
            return self._logits(inputs)
        finally:
            del self.network_

    def _kernel_names(self, device: torch.device) -> dict[str, str]:
        """Which implementation each fast path uses on ``device``."""
        return {}

    def _logits(self, inputs: Tensor) -> Tensor:
        return loop.infer(self.network_, inputs)

    def _count_parameters(self) -> int:
        """Count the floats in the model file, which includes readouts and statistics."""
        arrays = self._model_file().arrays
        predicting = (array for name, array in arrays.items() if not name.startswith("reference."))
        return sum(array.size for array in predicting if array.dtype.kind == "f")

    def _model_file(self) -> ModelFile:
        file = ModelFile()
        self._save_state(file)
        return file

    def _save_state(self, file: ModelFile) -> None:
        """Add the fitted state to ``file``. A subclass adds its own."""
        settings = self.get_params()
        file.metadata |= {
            "estimator": type(self).__name__,
            "settings": settings,
            "tuple_settings": [name for name, v in settings.items() if isinstance(v, tuple)],
            "classes": self.classes_,
            "history": self.history_,
            "kernels": self.kernels_,
        }
        if recording := self._recording_config.to_metadata():
            file.metadata["recording"] = recording
        file.put("network", {k: v.numpy() for k, v in self.network_.state_dict().items()})

    def _load_state(self, file: ModelFile) -> None:
        """Read the fitted state. A subclass first restores whatever its network's shape needs."""
        self.classes_ = np.array(file.metadata["classes"])
        self._recording_config = RecordingConfig.from_metadata(file.metadata.get("recording", {}))
        self.history_, self.kernels_ = file.metadata["history"], file.metadata["kernels"]
        weights = {name: torch.tensor(array) for name, array in file.get("network").items()}
        self.network_ = self._network_from_weights(weights)

    def _network_from_weights(self, weights: Mapping[str, Tensor]) -> nn.Module:
        with seeded(0, torch.device("cpu")):
            network = self._build_network()
        network.load_state_dict(weights)
        return network.eval()


def _as_tuples(value: Any) -> Any:
    """Restore nested tuples, which JSON stores as lists."""
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
