"""A user's estimator or torch module behind the interface that a cell expects."""

import copy
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import clone
from torch import Tensor, nn

from physioprior._utils.errors import InputError, format_list
from physioprior.evaluation.folds import Examples
from physioprior.models.checks import encode_labels
from physioprior.models.devices import resolve_device
from physioprior.models.estimator import Classifier, NetworkClassifier
from physioprior.models.settings import has_settings
from physioprior.models.training.loop import Objective
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.filters import band_pass, resample
from physioprior.signals.trials import Trials
from physioprior.studies.user_models import signatures
from physioprior.studies.user_models.frozen import FrozenModel
from physioprior.studies.user_models.loading import is_estimator, seeded_user_code, shape_arguments

_EPOCHS = {"smoke": 1, "quick": 30, "paper": 200}  # those of the baseline networks


@has_settings
class ModuleClassifier(NetworkClassifier):
    """Trains a torch module that maps (batch, channels, samples) to logits."""

    module: Any = None
    schedule: str = "cosine"

    def fit(self, X: NDArray[np.float32], y: Any) -> Self:
        self._begin_fit()
        self.classes_, targets = encode_labels(y, len(X))
        self._scale = float(self._centred(X).std()) or 1.0
        inputs = torch.from_numpy(self._inputs(X))
        self._example = inputs[:2]
        self._train(Objective(inputs, torch.from_numpy(targets)))
        return self

    def _centred(self, X: NDArray[np.float32]) -> NDArray[np.float32]:
        """A beat becomes one channel. An EEG channel loses its offset, which may be millivolts."""
        return X[:, None] if X.ndim == 2 else X - X.mean(axis=-1, keepdims=True)

    def _inputs(self, X: Any) -> NDArray[np.float32]:
        return self._centred(X) / np.float32(self._scale)

    def _build_network(self) -> nn.Module:
        network, expected = self.module.cpu(), (len(self._example), len(self.classes_))
        with torch.no_grad():  # this also gives lazy layers their sizes
            logits = network.eval()(self._example.clone())
        if not isinstance(logits, Tensor) or logits.shape != expected:
            found = tuple(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
            raise InputError(
                f"It maps a batch of shape {tuple(self._example.shape)} to {found}. Return one "
                f"logit for each class: {expected}."
            )
        return network

    def _count_parameters(self) -> int:
        return sum(weight.numel() for weight in self.network_.parameters())


@has_settings
class UserClassifier(Classifier):
    """Gives a user's model arrays in µV and class indices, and checks what it returns."""

    frozen: FrozenModel
    budget: str = "quick"
    random_state: int = 0
    device: str = "auto"

    def fit(self, X: Examples, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        self.classes_, targets = encode_labels(y, len(X))
        with self._running():
            self._settings = self.frozen.thaw()
            data = self._preprocess(X)
            self.model_ = self._new_model(data)
            # Our own estimators read the classes' names, such as left and right.
            self._labels = (
                self.classes_ if signatures.has_ours(self.model_) else np.arange(len(self.classes_))
            )
            target = None if X_target is None else self._inputs(self._preprocess(X_target))
            extras = {"groups": groups, "X_target": target}
            extras["groups_target"] = None if X_target is None else X_target.subjects
            routes = signatures.fit_arguments(self.model_).items()
            arguments = {key: extras[name] for key, name in routes if extras[name] is not None}
            self.model_.fit(self._inputs(data), self._labels[targets], **arguments)
        if hasattr(self.model_, "_count_parameters"):
            self._count_parameters = self.model_._count_parameters
        return self

    def predict(self, X: Examples) -> NDArray[Any]:
        if not hasattr(self.model_, "predict"):
            return super().predict(X)
        predicted = np.asarray(self._call("predict", X))
        is_column = predicted.shape in ((len(X),), (len(X), 1))
        matches = predicted.reshape(-1, 1) == self._labels
        if not (is_column and matches.any(axis=1).all()):
            raise InputError(
                f"For {len(X)} examples, predict returned the shape {predicted.shape} with "
                f"{format_list(np.unique(predicted), 4)}. Return one of the training labels for "
                f"each: {format_list(self._labels)}."
            )
        return self.classes_[matches.argmax(axis=1)]

    def predict_proba(self, X: Examples) -> Float64Array:
        """The model's probabilities if they agree with its `predict`, and otherwise 0 and 1."""
        if not hasattr(self.model_, "predict"):
            return self._probabilities(X)
        decisions = self.predict(X)
        if hasattr(self.model_, "predict_proba"):
            values = self._probabilities(X)
            is_distribution = values.min() >= 0 and np.allclose(values.sum(axis=1), 1, atol=1e-3)
            if is_distribution and (self.classes_[values.argmax(axis=1)] == decisions).all():
                return values
        return (decisions[:, None] == self.classes_).astype(float)

    def _probabilities(self, X: Examples) -> Float64Array:
        values, shape = (
            np.asarray(self._call("predict_proba", X), float),
            (len(X), len(self.classes_)),
        )
        if values.shape != shape or not np.isfinite(values).all():
            raise InputError(
                f"predict_proba returned NaN, or another shape than {shape}. Check that training "
                "did not diverge, and return a column for each class."
            )
        return values

    def calibrate(self, X: Examples, y: Any = None) -> Self:
        """For the table few-labels. The model's own `calibrate` returns a calibrated model."""
        calibrated = copy.copy(self)
        labels = None if y is None else self._labels[np.searchsorted(self.classes_, y)]
        with self._running():
            model = copy.deepcopy(self.model_)  # in case it changes itself
            calibrated.model_ = model.calibrate(self._inputs(self._preprocess(X)), labels)
        return calibrated

    def _call(self, method: str, X: Examples) -> Any:
        arguments = (
            {"groups": X.subjects} if signatures.takes(self.model_, method, "groups") else {}
        )
        with self._running():
            return getattr(self.model_, method)(self._inputs(self._preprocess(X)), **arguments)

    @contextmanager
    def _running(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(seeded_user_code(self.random_state, resolve_device(self.device)))
            if mne := sys.modules.get("mne"):  # its CSP prints a page for each fit
                stack.enter_context(mne.use_log_level("warning"))
            yield

    def _preprocess(self, X: Examples) -> Examples:
        band, sfreq = self._settings.band, self._settings.sfreq
        if not isinstance(X, Trials):
            if band or sfreq:
                raise InputError("band and sfreq are for EEG trials. Leave them out for beats.")
            return X
        if band or sfreq:
            signals = X.signals if band is None else band_pass(X.signals, X.sfreq, band)
            X = replace(
                X, signals=resample(signals, X.sfreq, sfreq or X.sfreq), sfreq=sfreq or X.sfreq
            )
        return X

    def _inputs(self, data: Examples) -> Any:
        """A new array, which the model may change. Our own estimators take the examples whole."""
        is_module = isinstance(self.model_, ModuleClassifier)
        if isinstance(self.model_, Classifier) and not is_module:
            return data
        is_float32 = is_module or signatures.has_skorch(self.model_)
        return data.signals.astype(np.float32 if is_float32 else np.float64)

    def _new_model(self, data: Examples) -> Any:
        settings, model = self._settings, self._settings.model
        if not (is_estimator(model) or isinstance(model, nn.Module)):
            n_chans = data.shape[1] if isinstance(data, Trials) else 1
            shape = {"n_chans": n_chans, "n_times": data.shape[-1], "sfreq": data.sfreq}
            shape["n_outputs"] = len(self.classes_)
            model = model(**{name: shape[name] for name in shape_arguments(model)})
        if is_estimator(model):
            # A clone drops an earlier fit, which may have seen the test data.
            model = clone(model) if hasattr(model, "get_params") else model
            signatures.set_run_settings(model, data, self.random_state, self.device)
            return model
        if not isinstance(model, nn.Module):
            raise InputError(f"It gives a {type(model).__name__}. Return a torch module.")
        epochs = _EPOCHS[self.budget]
        return ModuleClassifier(
            module=model,
            epochs=epochs if settings.epochs is None or self.budget == "smoke" else settings.epochs,
            batch_size=settings.batch_size,
            learning_rate=settings.learning_rate,
            weight_decay=settings.weight_decay,
            random_state=self.random_state,
            device=self.device,
        )
