"""What a paper declares: its models, its tables, and what its report adds."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from sklearn.base import clone

from physioprior._utils.choices import check_training
from physioprior.evaluation.conditions import CLEAN, SHUFFLED, share_condition
from physioprior.evaluation.predictions import Predictions
from physioprior.models.devices import resolve_device
from physioprior.models.training.probe import Term
from physioprior.models.training.search import Space
from physioprior.signals.processing.windows import Windows

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Model:
    """A row of a table: an unfitted estimator, and the settings that each budget changes.

    With ``sees_target``, ``fit`` also gets the unlabelled test trials as ``X_target``, and the
    report marks the row; ``pools_test`` only marks it, for a model that reads a subject's test
    examples together. With ``takes_noise``, ``fit`` gets the training half of the noise records.
    ``search`` is what ``--trials`` tunes. ``inspect(fitted, unlabelled test data)`` returns what
    the paper's figures need, as JSON; with ``inspects_training``, it gets the training data too.
    ``requires`` raises an ``InputError`` if an optional library is absent. ``datasets`` has
    settings for single data sets, which a budget overrides; a budget's own for one is named like
    ``"quick simulated"``. With ``traced``, the test predictions of every epoch are kept.
    ``reconstructed`` says what a baseline was rebuilt from.

    ``terms`` are the parts of its prior, whose life is measured. With ``view``, it reads the
    table's trials on all electrodes, or before their cues. ``suits(examples)`` raises an
    ``InputError`` if the data lack what it reads; the row is then left out, unless it was named.
    """

    name: str
    estimator: Any
    description: str
    budgets: Mapping[str, Settings] = field(default_factory=dict)
    sees_target: bool = False
    pools_test: bool = False
    takes_noise: bool = False
    search: Space = field(default_factory=dict)
    inspect: Callable[..., dict[str, Any]] | None = None
    inspects_training: bool = False
    requires: Callable[[], object] | None = None
    datasets: Mapping[str, Settings] = field(default_factory=dict)
    traced: bool = False
    for_one_person: bool = False  # so it is fitted for each, where a table scores them one by one
    reconstructed: str = ""
    terms: Sequence[Term] = ()
    view: str | None = None
    suits: Callable[[Any], object] | None = None

    @property
    def marked(self) -> bool:
        return self.sees_target or self.pools_test

    def checked(self, budget: str, seed: int, device: str) -> Any:
        """:meth:`configured`, from options as the user typed them."""
        check_training(budget, seed)
        return self.configured(budget, seed, str(resolve_device(device)))

    def configured(self, budget: str, seed: int, device: str, dataset: str = "") -> Any:
        settings = {**self.datasets.get(dataset, {}), **self.budgets.get(budget, {})}
        settings |= self.budgets.get(f"{budget} {dataset}", {})
        estimator = clone(self.estimator).set_params(**settings)
        common = {"random_state": seed, "device": device}
        return estimator.set_params(
            **{k: v for k, v in common.items() if k in estimator.get_params()}
        )


@dataclass(frozen=True)
class Table:
    """Each model is trained once per fold, and scored under every condition.

    The models are ranked by ``metric`` under the first condition. ``select`` makes the table's
    examples from the data set in that ``form``. Asking for the table ``part_of`` runs this too.

    The models also run under ``other_protocols``, and under each again on ``training_shares`` of
    the data, or on shuffled labels. ``windows`` are those of a protocol that splits windows.
    With ``pools_subjects``, folds of EEG are drawn over all subjects, as those of beats are.

    On simulated data, ``simulated`` replaces fields, as a positive control needs. With
    ``labelled``, even the first arm trains on just that share of each fold. ``most_to_train``
    gives a budget at most so many training examples of a class.
    """

    name: str
    title: str
    protocol: str
    models: Sequence[Model]
    conditions: Sequence[str] = (CLEAN,)
    metric: str = "accuracy"
    form: str = "trials"
    select: Callable[[Any], Any] | None = None
    part_of: str | None = None
    other_protocols: Sequence[str] = ()
    training_shares: Sequence[float] = ()
    shuffles_labels: bool = False
    pools_subjects: bool = False
    windows: Windows = field(default_factory=Windows)
    dataset: str | None = None  # its own, in a study of several
    scores_subjects: bool = False  # one by one, even where a fold pools them
    labelled: float = 1.0
    most_to_train: Mapping[str, int] = field(default_factory=dict)
    simulated: Settings = field(default_factory=dict)

    def arms(self) -> list["Table"]:
        """The table under each protocol and kind of training. The first one ranks the models."""
        others = [*map(share_condition, self.training_shares), *[SHUFFLED] * self.shuffles_labels]
        return [
            replace(self, protocol=protocol, conditions=conditions)
            for protocol in dict.fromkeys((self.protocol, *self.other_protocols))
            for conditions in [self.conditions, *((other,) for other in others)]
        ]


# Tables whose reports the core knows how to open
PRIORS, CONTROLS, FEW_LABELS = "priors", "controls", "few-labels"


def priors_table(
    rows: Sequence[Model], protocol: str, noise: str, share: float, **more: Any
) -> Table:
    """``rows`` are the paper's, its ``-no-prior`` and its ``-repaired``, with equal training.

    They are scored with all data, under ``noise``, and with that ``share`` of the training data.
    """
    title, conditions = "A fair trial of the prior", (CLEAN, noise)
    return Table(
        PRIORS, title, protocol, rows, conditions, "macro_f1", training_shares=[share], **more
    )


@dataclass(frozen=True)
class Section:
    """A paper's own part of a table's report: text, a grid with its header first, and a figure.

    A ``finding`` is its conclusion in a sentence, which the terminal shows too.
    """

    title: str
    text: str
    grid: Sequence[Sequence[str]] = ()
    figure: Figure | None = None
    finding: str = ""


@dataclass(frozen=True)
class BenchmarkEntry:
    """What a paper sends to ``physioprior bench``.

    ``task`` is the one that it was made for: ``people``, ``sessions``, ``tasks`` or ``beats``.
    ``bare`` is its ``paper`` row without the physiological ``prior``.
    """

    task: str
    paper: Model
    tuned: Model
    prior: str
    bare: Model
    baselines: Sequence[Model] = ()  # beyond the common ones


def read_claims(path: Path, **wanted: str) -> list[dict[str, str]]:
    """The rows of a ``claims.csv`` that have the ``wanted`` values."""
    with path.open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


@dataclass(frozen=True)
class Study:
    """``dataset`` is the paper's own, and ``claims`` a CSV of its published scores.

    ``sections`` gets the cells of a table's first arm. ``most_per_class`` thins a budget's folds,
    and ``session_folds`` gives it fewer than ten within a session. The budgets in
    ``ica_budgets`` remove artefacts by ICA unless the user says otherwise.
    """

    name: str  # of the command and of the distribution
    title: str
    paper: str
    dataset: str
    tables: Sequence[Table]
    claims: Path | None
    departures: Sequence[str] = ()
    sections: Callable[[Sequence[Predictions]], Sequence[Section]] | None = None
    most_per_class: Mapping[str, int] = field(default_factory=dict)
    session_folds: Mapping[str, int] = field(default_factory=dict)
    paper_schedule_is_quick: bool = False
    ica_budgets: Sequence[str] = ()
    entry: BenchmarkEntry | None = None
    overview: Callable[[Sequence[Predictions]], Sequence[Section]] | None = None  # of all tables
