"""Finding the rows that share their data and splits, and testing them against each other."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.predictions import Predictions, by_subject, group_by
from physioprior.evaluation.statistics.significance import can_be_significant, holm, pairwise_tests
from physioprior.evaluation.statistics.subject_scores import SubjectScores
from physioprior.studies.runs.results import Row, scored_cells, summary_rows
from physioprior.studies.runs.stored import ResultFolder


@dataclass(frozen=True, eq=False)
class Entry:
    """A row of one folder's summary.csv, with the cells behind it."""

    folder: ResultFolder
    row: Row
    cells: list[Predictions]

    @property
    def fingerprint(self) -> str:
        return self.folder.record["tables"][self.row["table"]]["fingerprint"]

    @cached_property
    def split(self) -> tuple[object, ...]:
        """Equal for entries that were trained and tested on the same examples."""
        folds = hashlib.sha256()
        for _, cells in sorted(group_by(self.cells, lambda cell: cell.fold).items()):
            tested = np.unique(np.concatenate([cell.trials for cell in cells]))
            folds.update(np.append(tested, cells[0].n_train).astype(np.int64).data)
        # The seed draws the test noise and the shuffled labels.
        seeds = self.row["condition"] != CLEAN and frozenset(cell.seed for cell in self.cells)
        return self.fingerprint, self.row["protocol"], self.row["condition"], folds.digest(), seeds


@dataclass(frozen=True)
class PairedTest:
    """A row against the reference of its group. Differences are fractions."""

    difference: float
    interval: tuple[float, float] | None
    p_value: float | None  # None with too few subjects for any test
    p_holm: float | None


@dataclass
class Group:
    """Entries with the same split."""

    entries: list[Entry]  # best first, once `rank` has run
    metric: str = "accuracy"
    reference: Entry | None = None
    tests: dict[Entry, PairedTest] = field(default_factory=dict)
    is_permutation_test: bool = False

    def rank(self, metric: str | None, against: str | None) -> None:
        """Test each entry against the model named `against`, or else against the best."""
        first = self.entries[0]
        self.metric = (
            metric or first.folder.record["tables"][first.row["table"]]["design"]["metric"]
        )
        self.entries.sort(key=lambda entry: -entry.row[self.metric])
        candidates = (entry for entry in self.entries if against in (None, entry.row["model"]))
        self.reference = next(candidates, None)
        others = [entry for entry in self.entries if entry is not self.reference]
        if self.reference is None or not others:
            return
        scores = self._paired_scores()
        baseline = scores[self.reference]
        self.is_permutation_test = baseline.counts is not None

        p_values: Sequence[float | None] = [None] * len(others)
        adjusted = p_values
        if can_be_significant(len(baseline), 2):
            p_values = raw = [scores[entry].p_against(baseline) for entry in others]
            adjusted = holm(raw) if against else self._holm_over_all_pairs(scores)
        for entry, p_value, p_holm in zip(others, p_values, adjusted, strict=True):
            difference, interval = (
                scores[entry].score - baseline.score,
                scores[entry].interval(baseline),
            )
            self.tests[entry] = PairedTest(difference, interval, p_value, p_holm)

    def _holm_over_all_pairs(self, scores: dict[Entry, SubjectScores]) -> list[float]:
        """The p of each entry against the first, which is known to be the best only afterwards."""
        numbered = {str(rank): scores[entry] for rank, entry in enumerate(self.entries)}
        tests = pairwise_tests(numbered, SubjectScores.p_against)
        return [tests[frozenset(("0", rank))] for rank in list(numbered)[1:]]

    def _paired_scores(self) -> dict[Entry, SubjectScores]:
        """As each folder scores them, or subject by subject if the folders average differently."""
        condition = self.entries[0].row["condition"]
        cells = {entry: scored_cells(entry.folder.record, entry.cells) for entry in self.entries}
        layouts = {
            (e.row["mean_over"], e.row["mean_over"] == "fold" and e.row["n_seeds"]) for e in cells
        }
        if len(layouts) > 1:
            cells = {entry: by_subject(entry.cells) for entry in cells}
        # Sorted, since a model that is fitted for each subject may list them in another order.
        for parts in cells.values():
            parts.sort(key=lambda cell: (cell.subject, cell.seed, cell.fold))
        return {
            e: SubjectScores.from_cells(parts, condition, self.metric) for e, parts in cells.items()
        }


def folder_entries(folder: ResultFolder) -> list[Entry]:
    cells = group_by(folder.cells, lambda cell: (cell.table, cell.protocol, cell.model))
    entries = []
    for row in summary_rows(folder.record, folder.cells):
        of_model = cells[row["table"], row["protocol"], row["model"]]
        entries.append(
            Entry(folder, row, [c for c in of_model if row["condition"] in c.probabilities])
        )
    return entries


def group_entries(entries: Sequence[Entry]) -> list[Group]:
    """Tables with the same split are joined, but never two of one folder.

    So a single folder keeps the p-values of its report.
    """
    groups: list[Group] = []
    tables = group_by(entries, lambda entry: (entry.folder.path, entry.row["table"], entry.split))
    for (path, table, split), members in tables.items():
        suited = [
            group
            for group in groups
            if group.entries[0].split == split and all(e.folder.path != path for e in group.entries)
        ]
        suited.sort(key=lambda group: group.entries[0].row["table"] != table)
        if not suited:
            groups.append(Group(members))
            continue
        known = {_identity(entry) for entry in suited[0].entries}
        suited[0].entries += [entry for entry in members if _identity(entry) not in known]
    return groups


def _identity(entry: Entry) -> tuple[str, float, frozenset[str]]:
    """Equal for a baseline that two folders both ran, which is then listed once."""
    return entry.row["model"], entry.row["macro_f1"], frozenset(cell.key for cell in entry.cells)
