"""Hyperparameter search with Optuna, validated on a part of the training data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError

_VALIDATION_SHARE = 0.2


@dataclass(frozen=True)
class SearchRange:
    """The range of a setting. Values are integers if both ends are."""

    low: float
    high: float
    log: bool = False


SearchSpace = Mapping[str, SearchRange | Sequence[Any]]  # setting → its range, or its choices


def inner_split(
    labels: NDArray[Any], groups: NDArray[Any] | None, seed: int, share: float = _VALIDATION_SHARE
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Split the rows into training and validation: by group if there are several, or by class."""
    rng = np.random.default_rng(seed)
    is_validation = np.zeros(len(labels), bool)
    if groups is not None and len(names := np.unique(groups)) > 1:
        n_groups = max(round(share * len(names)), 1)
        is_validation = np.isin(groups, rng.permutation(names)[:n_groups])
    else:
        for label in np.unique(labels):
            rows = rng.permutation(np.flatnonzero(labels == label))
            is_validation[rows[: round(share * len(rows))]] = True
    return np.flatnonzero(~is_validation), np.flatnonzero(is_validation)


def best_settings(
    score: Callable[[dict[str, Any]], float], space: SearchSpace, trials: int, seed: int
) -> dict[str, Any]:
    """Return the settings with the highest ``score``. The first trial is ``{}``, and wins ties."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    best_score, best = score({}), {}

    def suggest(trial: optuna.Trial, name: str, values: SearchRange | Sequence[Any]) -> Any:
        if not isinstance(values, SearchRange):  # by index, since Optuna takes no tuples
            return values[trial.suggest_categorical(name, range(len(values)))]
        if isinstance(values.low, int) and isinstance(values.high, int):
            return trial.suggest_int(name, values.low, values.high, log=values.log)
        return trial.suggest_float(name, values.low, values.high, log=values.log)

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    for _ in range(trials - 1):
        trial = study.ask()
        settings = {name: suggest(trial, name, values) for name, values in space.items()}
        try:
            value = score(settings)
        except InputError:  # these settings diverged, or do not suit so few examples
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        study.tell(trial, value)
        if value > best_score:
            best_score, best = value, settings
    return best
