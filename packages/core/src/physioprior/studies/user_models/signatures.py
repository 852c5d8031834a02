"""What a user's estimator asks for, as its methods' arguments and its settings show."""

import inspect
from typing import Any

from sklearn.pipeline import Pipeline

from physioprior._utils.errors import InputError
from physioprior.evaluation.folds import Examples
from physioprior.models.estimator import Classifier

_FIT_ARGUMENTS = ("groups", "X_target", "groups_target")


def takes(estimator: Any, method: str, argument: str) -> bool:
    function = getattr(estimator, method, None)
    return callable(function) and argument in inspect.signature(function).parameters


def fit_arguments(estimator: Any) -> dict[str, str]:
    """Each keyword that `fit` needs, such as `align__groups`, with the input that it stands for."""
    if isinstance(estimator, Pipeline):
        arguments = {}
        for position, (step, part) in enumerate(estimator.steps):
            for keyword, name in fit_arguments(part).items():
                if position and name == "X_target":
                    raise InputError(
                        f"The step {step} asks for X_target, which a pipeline would not pass "
                        "through the steps before it. Make it the first, or write one estimator."
                    )
                arguments[f"{step}__{keyword}"] = name
        return arguments
    arguments = {name: name for name in _FIT_ARGUMENTS if takes(estimator, "fit", name)}
    splitter: Any = getattr(estimator, "cv", None)  # of a grid search
    if hasattr(splitter, "get_metadata_routing") and splitter.get_metadata_routing().consumes(
        "split", ["groups"]
    ):
        arguments["groups"] = "groups"
    return arguments


def predicts_with_subjects(estimator: Any) -> bool:
    return any(takes(estimator, method, "groups") for method in ("predict", "predict_proba"))


def _parts(estimator: Any) -> list[Any]:
    """The estimator, and the values of its settings at any depth."""
    settings = estimator.get_params(deep=True) if hasattr(estimator, "get_params") else {}
    return [estimator, *settings.values()]


def has_ours(estimator: Any) -> bool:
    return any(isinstance(part, Classifier) for part in _parts(estimator))


def has_skorch(estimator: Any) -> bool:
    """braindecode's classifiers are skorch's, whose networks need float32."""
    bases = (base for part in _parts(estimator) for base in type(part).__mro__)
    return any(base.__module__.startswith("skorch.") for base in bases)


def set_run_settings(estimator: Any, data: Examples, seed: int, device: str) -> None:
    """Seed every step, and describe the data to each that has `sfreq` or `ch_names` unset."""
    if not hasattr(estimator, "get_params"):
        return
    described = {"sfreq": data.sfreq, "ch_names": getattr(data, "ch_names", None)}
    settings: dict[str, Any] = {}
    for key, value in estimator.get_params(deep=True).items():
        name = key.rpartition("__")[2]
        if name == "random_state":
            settings[key] = seed
        elif name == "device" and (has_skorch(estimator) or has_ours(estimator)):
            settings[key] = device
        elif name in described and value is None:
            settings[key] = described[name]
    estimator.set_params(**settings)
