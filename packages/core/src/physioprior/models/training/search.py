"""Choosing a model's settings with Optuna, on a part of its training data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError

_HELD_OUT = 0.2


@dataclass(frozen=True)
class SearchRange:
    """A range of a setting, which is whole if both ends are."""

    low: float
    high: float
    log: bool = False


Space = Mapping[str, SearchRange | Sequence[Any]]  # setting → its range, or its choices


def inner_split(
    labels: NDArray[Any], groups: NDArray[Any] | None, seed: int, share: float = _HELD_OUT
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Rows to fit and to validate on: whole groups if there are several, else a share by class."""
    rng = np.random.default_rng(seed)
    held = np.zeros(len(labels), bool)
    if groups is not None and len(names := np.unique(groups)) > 1:
        held = np.isin(groups, rng.permutation(names)[: max(round(share * len(names)), 1)])
    else:
        for label in np.unique(labels):
            rows = rng.permutation(np.flatnonzero(labels == label))
            held[rows[: round(share * len(rows))]] = True
    return np.flatnonzero(~held), np.flatnonzero(held)


def best_settings(
    score: Callable[[dict[str, Any]], float], space: Space, trials: int, seed: int
) -> dict[str, Any]:
    """The settings with the highest ``score``. The first trial changes none, and wins a tie."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    untouched = score({})

    def suggest(trial: optuna.Trial, name: str, values: SearchRange | Sequence[Any]) -> Any:
        if not isinstance(values, SearchRange):  # by number, since Optuna takes no tuples
            return values[trial.suggest_categorical(name, range(len(values)))]
        if isinstance(values.low, int) and isinstance(values.high, int):
            return trial.suggest_int(name, values.low, values.high, log=values.log)
        return trial.suggest_float(name, values.low, values.high, log=values.log)

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    best: tuple[float, dict[str, Any]] = (untouched, {})
    for _ in range(trials - 1):
        trial = study.ask()
        settings = {name: suggest(trial, name, values) for name, values in space.items()}
        try:
            value = score(settings)
        except InputError:  # these settings diverged, or do not suit so few examples
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        study.tell(trial, value)
        best = max(best, (value, settings), key=lambda entry: entry[0])
    return best[1]
