"""What a paper declares: its models, its tables, and what its report adds."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from physioprior._utils.choices import check_budget_and_seed
from physioprior.evaluation.conditions import CLEAN, SHUFFLED, fraction_condition
from physioprior.evaluation.predictions import Predictions
from physioprior.models.devices import resolve_device
from physioprior.models.training.probe import Term
from physioprior.models.training.search import SearchSpace
from physioprior.signals.processing.windows import Windows

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Model:
    """A row of a table: an unfitted estimator, and how a study treats it."""

    name: str
    estimator: Any
    description: str
    # Budget → settings. A key such as "quick simulated" holds for that data set only.
    budgets: Mapping[str, Settings] = field(default_factory=dict)
    sees_target: bool = False  # fit gets the unlabelled test trials as X_target; marked with †
    # It reads a subject's test examples together, which only marks it with †.
    predicts_jointly: bool = False
    takes_noise: bool = False  # fit gets the training half of the noise records
    search: SearchSpace = field(default_factory=dict)  # what --trials tunes
    # inspect(fitted estimator, unlabelled test data) returns what the figures need, as JSON.
    inspect: Callable[..., dict[str, Any]] | None = None
    inspects_training: bool = False  # inspect gets the training data too
    requires: Callable[[], object] | None = None  # raises InputError if a library is missing
    # Data set → settings, which those of a budget override
    datasets: Mapping[str, Settings] = field(default_factory=dict)
    records_epochs: bool = False  # the test predictions of every epoch are stored
    fits_per_subject: bool = False  # fitted for each test subject, where a table scores them singly
    reconstructed_from: str = ""  # what a baseline was rebuilt from; marked with ‡
    terms: Sequence[Term] = ()  # the parts of its prior, whose activity is measured
    view: str | None = None  # it reads the trials on all electrodes, or before their cues
    # Raises InputError if the examples lack what it reads. It is then left out, unless named.
    check_data: Callable[[Any], object] | None = None
    origin: str = ""  # where a user's own model came from

    @property
    def source_files(self) -> Mapping[str, str]:
        """The digest of each of the user's files that define the model, by its path."""
        return {}

    @property
    def uses_subjects(self) -> bool:
        """Whether `fit` is told the subject of each training example."""
        return has_fit_parameter(self.estimator, "groups")

    @property
    def marked(self) -> bool:
        """Whether reports mark it with †, since it uses the test subject's unlabelled data."""
        return self.sees_target or self.predicts_jointly

    def make_checked_estimator(self, budget: str, seed: int, device: str) -> Any:
        """A new estimator from options as the user typed them, which are checked first."""
        check_budget_and_seed(budget, seed)
        return self.make_estimator(budget, seed, str(resolve_device(device)))

    def make_estimator(self, budget: str, seed: int, device: str, dataset: str = "") -> Any:
        """A new estimator, with the settings for this budget and data set."""
        settings = {**self.datasets.get(dataset, {}), **self.budgets.get(budget, {})}
        settings |= self.budgets.get(f"{budget} {dataset}", {})
        estimator = clone(self.estimator).set_params(**settings)
        run = {"random_state": seed, "device": device}
        return estimator.set_params(**{k: v for k, v in run.items() if k in estimator.get_params()})


@dataclass(frozen=True)
class Table:
    """Each model is trained once per fold, and scored under every condition.

    A variant of a table is the same models under one of `other_protocols`, on a fraction of the
    training data, or on shuffled labels.
    """

    name: str
    title: str
    protocol: str
    models: Sequence[Model]
    conditions: Sequence[str] = (CLEAN,)
    metric: str = "accuracy"  # it ranks the models, under the first condition
    form: str = "trials"  # in which the data set is loaded
    select: Callable[[Any], Any] | None = None  # makes the table's examples from the data set
    part_of: str | None = None  # asking for that table runs this one too
    other_protocols: Sequence[str] = ()
    training_shares: Sequence[float] = ()  # each is a variant, under every protocol
    shuffles_labels: bool = False  # adds a variant on shuffled labels, under every protocol
    pools_subjects: bool = False  # folds of EEG are drawn over all subjects, as those of beats are
    windows: Windows = field(default_factory=Windows)  # for a protocol that splits windows
    dataset: str | None = None  # in a study of several data sets
    scores_subjects: bool = False  # one by one, even where a fold pools them
    labelled: float = 1.0  # the fraction of each fold's training data that all variants start from
    max_train_size: Mapping[str, int] = field(default_factory=dict)  # budget → rows per class
    # Data set → the fields to replace on it, as a positive control needs on simulated data
    on_dataset: Mapping[str, Settings] = field(default_factory=dict)

    def variants(self) -> list["Table"]:
        """The table's variants. The first one is the table itself, and ranks the models."""
        others = [(fraction_condition(fraction),) for fraction in self.training_shares]
        others += [(SHUFFLED,)] if self.shuffles_labels else []
        return [
            replace(self, protocol=protocol, conditions=conditions)
            for protocol in dict.fromkeys((self.protocol, *self.other_protocols))
            for conditions in [self.conditions, *others]
        ]


# The tables for which the core writes the opening sections of the report
PRIORS, CONTROLS, FEW_LABELS = "priors", "controls", "few-labels"


def priors_table(
    models: Sequence[Model], protocol: str, noise: str, fraction: float, **fields: Any
) -> Table:
    """`models` are the paper's, its `-no-prior` and its `-repaired`, with equal training.

    They are scored with all data, under `noise`, and with that `fraction` of the training data.
    """
    table = Table(PRIORS, "A fair trial of the prior", protocol, models, (CLEAN, noise), "macro_f1")
    return replace(table, training_shares=[fraction], **fields)


@dataclass(frozen=True)
class Section:
    """A part of a table's report."""

    title: str
    text: str
    grid: Sequence[Sequence[str]] = ()  # rows of text, with the header first
    figure: Figure | None = None
    finding: str = ""  # the conclusion in a sentence, which the terminal shows too


@dataclass(frozen=True)
class BenchmarkEntry:
    """What a paper contributes to `physioprior bench`."""

    task: str  # the one that it was made for: "people", "sessions", "tasks" or "beats"
    paper: Model
    tuned: Model
    prior: str  # a description of its physiological prior
    without_prior: Model
    baselines: Sequence[Model] = ()  # beyond the common ones


def read_claims(path: Path, **values: str) -> list[dict[str, str]]:
    """The rows of a `claims.csv` that have these values."""
    with path.open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if values.items() <= row.items()]


@dataclass(frozen=True)
class Study:
    """A paper's tables and report, as the command `reproduce` runs them."""

    name: str  # of the command and of the distribution
    title: str
    paper: str  # the citation
    dataset: str  # the paper's, and so the default
    tables: Sequence[Table]
    claims: Path | None  # a CSV of the published scores
    departures: Sequence[str] = ()  # from the paper
    # The paper's sections of a table's report, from the cells of the table's first variant
    sections: Callable[[Sequence[Predictions]], Sequence[Section]] | None = None
    # Budget → the most examples of a class to train on, and to test on
    max_per_class: Mapping[str, int] = field(default_factory=dict)
    # Budget → the number of folds within a session, if not ten
    session_folds: Mapping[str, int] = field(default_factory=dict)
    paper_schedule_is_quick: bool = False  # so the quick budget needs no caveat
    ica_budgets: Sequence[str] = ()  # these remove artefacts by ICA, unless the user says otherwise
    benchmark_entry: BenchmarkEntry | None = None
    # The sections on all tables together, from the `Summary` of each
    overview: Callable[[Sequence[Any]], Sequence[Section]] | None = None
