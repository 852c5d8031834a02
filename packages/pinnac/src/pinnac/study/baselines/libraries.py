"""Other libraries' classifiers behind one interface, each imported only when it is fitted."""

import inspect
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from physioprior._utils.errors import import_extra
from physioprior.models.checks import encode_labels
from physioprior.models.estimator import Classifier
from physioprior.models.training.search import inner_split


def import_class(path: str) -> Any:
    """The class at ``"module:Name"``."""
    module, _, name = path.partition(":")
    cause = "a missing OpenMP library: install libomp on macOS, or libgomp on Linux"
    return getattr(import_extra(module, "baselines", "pinnac", cause), name)


class LibraryClassifier(Classifier):
    """The class at ``path``, made with ``options``, on standardised features.

    The options count as this estimator's own settings, so budgets and tuning can set them.
    ``most_beats`` limits the training set to a stratified sample of that size.
    """

    def __init__(
        self, path: str, most_beats: int | None = None, random_state: int = 0, **options: Any
    ) -> None:
        self.path, self.most_beats, self.random_state = path, most_beats, random_state
        self.options = options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {**super().get_params(deep=False), **self.options}

    def set_params(self, **settings: Any) -> Self:
        for name, value in settings.items():
            if name in vars(self):
                setattr(self, name, value)
            else:
                self.options[name] = value
        return self

    def fit(self, X: Any, y: Any) -> Self:
        self.classes_, targets = encode_labels(y, len(X))
        self.scaler_ = StandardScaler()
        inputs = self.scaler_.fit_transform(np.asarray(X))
        if self.most_beats and len(inputs) > self.most_beats:
            warnings.warn(f"It trains on a sample of {self.most_beats:,} beats.", stacklevel=2)
            dropped_share = 1 - self.most_beats / len(X)
            rows, _ = inner_split(targets, None, self.random_state, dropped_share)
            _, first_of_each_class = np.unique(targets, return_index=True)
            rows = np.union1d(rows, first_of_each_class)
            inputs, targets = inputs[rows], targets[rows]
        model_class = import_class(self.path)
        with threadpool_limits(1):  # the caller's limit does not cover a library just loaded
            self.model_ = self._fit_model(model_class, inputs, targets)
        return self

    def _fit_model(self, model_class: Any, inputs: NDArray[Any], targets: NDArray[np.int64]) -> Any:
        # A class may pass random_state on to its base class.
        signatures = (inspect.signature(base) for base in model_class.__mro__[:2])
        takes_seed = any("random_state" in signature.parameters for signature in signatures)
        seed = {"random_state": self.random_state} if takes_seed else {}
        return model_class(**self.options, **seed).fit(inputs, targets)

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        inputs = self.scaler_.transform(np.asarray(X))
        if hasattr(self.model_, "predict_proba"):
            return np.asarray(self.model_.predict_proba(inputs), float)
        # An SVM's own probabilities cost five more fits. These only keep its ranking.
        margins = self.model_.decision_function(inputs)
        return softmax(margins if margins.ndim == 2 else np.c_[-margins, margins], axis=1)


class AdaBoost(LibraryClassifier):
    """Takes its trees' ``max_depth`` and ``max_features`` among its options."""

    def _fit_model(self, model_class: Any, inputs: NDArray[Any], targets: NDArray[np.int64]) -> Any:
        options = dict(self.options)
        tree_options = {name: options.pop(name) for name in ("max_depth", "max_features")}
        tree = import_class("sklearn.tree:DecisionTreeClassifier")(**tree_options)
        return model_class(tree, **options, random_state=self.random_state).fit(inputs, targets)


class TabNet(LibraryClassifier):
    """Takes ``epochs``, ``learning_rate`` and ``width``. The final epoch's weights are kept."""

    def _fit_model(self, model_class: Any, inputs: NDArray[Any], targets: NDArray[np.int64]) -> Any:
        from torch.optim.lr_scheduler import CosineAnnealingLR

        epochs, width = self.options["epochs"], self.options["width"]
        model = model_class(
            n_d=width,
            n_a=width,
            optimizer_params={"lr": self.options["learning_rate"]},
            scheduler_fn=CosineAnnealingLR,
            scheduler_params={"T_max": epochs},
            seed=self.random_state,
            device_name="cpu",
            verbose=0,
        )
        batch_size = int(np.clip(len(inputs) // 16, min(len(inputs), 16), 1024))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No early stopping")
            model.fit(
                inputs,
                targets,
                max_epochs=epochs,
                batch_size=batch_size,
                virtual_batch_size=min(batch_size, 256),
                pin_memory=False,
                compute_importance=False,
            )
        return model
