"""What a paper declares: its models, its tables, and what its report adds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sklearn.base import clone

from physioprior.studies.predictions import Predictions

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Model:
    """A row of a table: an unfitted estimator, and the settings that each budget changes.

    With ``sees_target``, ``fit`` also gets the unlabelled test trials as ``X_target``, and the
    report marks the row. ``requires`` raises an ``InputError`` if an optional library is absent.
    """

    name: str
    estimator: Any
    description: str
    budgets: Mapping[str, Settings] = field(default_factory=dict)
    sees_target: bool = False
    requires: Callable[[], object] | None = None

    def configured(self, budget: str, seed: int, device: str) -> Any:
        estimator = clone(self.estimator).set_params(**self.budgets.get(budget, {}))
        common = {"random_state": seed, "device": device}
        return estimator.set_params(
            **{k: v for k, v in common.items() if k in estimator.get_params()}
        )


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    protocol: str
    models: Sequence[Model]


@dataclass(frozen=True)
class Section:
    """A paper's own part of the report: plain text, and a grid whose first row is its header."""

    title: str
    text: str
    grid: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Study:
    """``dataset`` is the paper's own. ``claims`` is a CSV of its published accuracies."""

    name: str  # of the command and of the distribution
    title: str
    paper: str
    dataset: str
    tables: Sequence[Table]
    claims: Path
    departures: Sequence[str] = ()
    sections: Callable[[Sequence[Predictions]], Sequence[Section]] | None = None
