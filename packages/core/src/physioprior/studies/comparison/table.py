"""The comparison as a grid of text with its notes, and as rows for a CSV."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Self

from physioprior._utils.errors import check_choice, format_count, format_list
from physioprior.datasets import is_simulated
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.metrics import METRICS
from physioprior.evaluation.predictions import group_by
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.evaluation.statistics.significance import format_p_value
from physioprior.studies.comparison.migration import complete_record
from physioprior.studies.comparison.pairing import Entry, Group, folder_entries, group_entries
from physioprior.studies.runs.results import Row
from physioprior.studies.runs.stored import ResultFolder

_SETTING_COLUMNS = {
    "dataset": "Data",
    "table": "Table",
    "protocol": "Protocol",
    "condition": "Condition",
}
_NO_VALUE = "–"


@dataclass(frozen=True)
class TextTable:
    header: list[str]
    blocks: list[list[list[str]]]  # the rows of each group
    n_text_columns: int  # the first ones; the rest are numbers
    notes: list[str]


@dataclass(frozen=True)
class Comparison:
    groups: list[Group]
    against: str | None
    refusals: list[str]  # why two folders are not paired

    @classmethod
    def from_folders(
        cls,
        paths: Sequence[Path],
        tables: Sequence[str] | None = None,
        metric: str | None = None,
        against: str | None = None,
    ) -> Self:
        """`metric` ranks and is tested, by default each table's own."""
        if metric is not None:
            check_choice("metric", metric, METRICS)
        distinct = {path.resolve(): path for path in paths}.values()
        folders = [complete_record(ResultFolder.read(path)) for path in distinct]
        entries = [entry for folder in folders for entry in folder_entries(folder)]
        for name in tables or ():
            check_choice("table", name, dict.fromkeys(entry.row["table"] for entry in entries))
        entries = [entry for entry in entries if not tables or entry.row["table"] in tables]
        if against is not None:
            check_choice("model", against, dict.fromkeys(entry.row["model"] for entry in entries))
        groups = group_entries(entries)
        for group in groups:
            group.rank(metric, against)
        return cls(groups, against, list(_refusals(entries)))

    def csv_rows(self) -> list[Row]:
        """The rows of summary.csv, each with its folder, its group and its paired test."""
        rows = []
        for number, group in enumerate(self.groups, start=1):
            for entry in group.entries:
                row = entry.row | {
                    "folder": str(entry.folder.path),
                    "group": number,
                    "metric": group.metric,
                }
                tested = [
                    "reference",
                    "difference",
                    "difference_low",
                    "difference_high",
                    "p",
                    "p_holm",
                ]
                row |= dict.fromkeys(tested)
                if group.reference and (test := group.tests.get(entry)):
                    low, high = test.interval or (None, None)
                    values = (
                        group.reference.row["model"],
                        test.difference,
                        low,
                        high,
                        test.p_value,
                        test.p_holm,
                    )
                    row |= zip(tested, values, strict=True)
                rows.append(row)
        columns = dict.fromkeys(name for row in rows for name in row)
        return [columns | row for row in rows]

    def text_table(self) -> TextTable:
        settings = [_setting(group) for group in self.groups]
        varying = [name for name in _SETTING_COLUMNS if len({s[name] for s in settings}) > 1]
        titles = [_SETTING_COLUMNS[name] for name in varying]
        if len({tuple(setting[name] for name in varying) for setting in settings}) < len(settings):
            varying, titles = [*varying, "folder"], [*titles, "Folder"]
        has_tests = any(test.p_holm is not None for g in self.groups for test in g.tests.values())

        header = [*titles, "Model", "Accuracy, %", "Macro-F1, %", "Kappa"]
        header += ["Difference"] * bool(self.against) + ["p"] * has_tests
        blocks: list[list[list[str]]] = []
        for group, setting in zip(self.groups, settings, strict=True):
            blocks.append([])
            for entry in group.entries:
                row = [
                    *(setting[name] for name in varying),
                    _label(entry, group),
                    *_scores(entry.row, group.metric),
                ]
                test = group.tests.get(entry)
                if self.against:
                    row.append(
                        _percent(test.difference, test.interval, "+z") if test else _NO_VALUE
                    )
                blocks[-1].append(row + [format_p_value(test.p_holm if test else None)] * has_tests)
        shared = {name: settings[0][name] for name in _SETTING_COLUMNS if name not in varying}
        constant = [
            f"{_SETTING_COLUMNS[name]}: {value}."
            for name, value in shared.items()
            if name != "table" and value != CLEAN
        ]
        notes = [
            " ".join(constant),
            *self._method_notes(has_tests),
            *self.refusals,
            *self.caveats(),
        ]
        return TextTable(header, blocks, len(titles) + 1, [note for note in notes if note])

    @property
    def _entries(self) -> list[Entry]:
        return [entry for group in self.groups for entry in group.entries]

    def _method_notes(self, has_tests: bool) -> Iterator[str]:
        rows = [entry.row for entry in self._entries]
        means = " or ".join(sorted({f"{row['mean_over']}s" for row in rows}))
        counts = sorted({row["n_subjects"] for row in rows if row["interval_over"] == "subject"})
        units = [f"{' or '.join(map(str, counts))} subjects"] if counts else []
        units += ["folds"] * any(row["interval_over"] == "fold" for row in rows)
        has_intervals = any(row["accuracy_low"] is not None for row in rows)
        interval = f", with the 95% confidence interval over {' or '.join(units)} in brackets"
        yield f"Scores are means over {means}{interval * has_intervals}."

        runs = group_by(
            self._entries,
            lambda e: f"{e.row['budget']} budget, {format_count(e.row['n_seeds'], 'seed')}",
        )
        for text, entries in runs.items():
            folders = dict.fromkeys(str(entry.folder.path) for entry in entries)
            yield f"{format_list(folders) if len(runs) > 1 else 'Training'}: {text}."

        tested = [group for group in self.groups if group.tests]
        metrics = " or ".join(dict.fromkeys(METRICS[group.metric] for group in tested))
        if self.against and tested:
            yield f"Differences are in points of {metrics}, from {self.against}."
        if has_tests:
            kinds = (
                "permutation test" if g.is_permutation_test else "Wilcoxon signed-rank test"
                for g in tested
            )
            family = "these comparisons" if self.against else "all pairs of models"
            yield (
                f"p is from a paired {' or '.join(dict.fromkeys(kinds))} of {metrics} against "
                f"{self.against or 'the best model'} on the same splits, with Holm's correction "
                f"over {family}."
            )
        if any(test.p_holm is None for group in tested for test in group.tests.values()):
            yield "Fewer than six subjects are too few for a paired test."
        if any(row["uses_target"] for row in rows):
            yield "† Sees the test subject's data, without their labels."
        if any(map(_is_reconstructed, self._entries)):
            yield "‡ Reconstructed, and so perhaps weaker than the original."

    def caveats(self) -> Iterator[str]:
        rows = [entry.row for entry in self._entries]
        if unknown := dict.fromkeys(row["model"] for row in rows if row["uses_target"] is None):
            yield f"It is not recorded whether these see test data: {format_list(unknown)}."
        if simulated := dict.fromkeys(
            row["dataset"] for row in rows if is_simulated(row["dataset"])
        ):
            yield f"The data set {format_list(simulated)} says nothing about real recordings."
        for protocol in dict.fromkeys(row["protocol"] for row in rows):
            if PROTOCOLS[protocol].leaks:
                yield f"The protocol {protocol} leaks: its scores are too high."
        if any(row["budget"] == "smoke" for row in rows):
            yield "The smoke budget checks the wiring only, and its networks' scores mean nothing."


def _refusals(entries: Sequence[Entry]) -> Iterator[str]:
    by_folder = group_by(entries, lambda entry: entry.folder.path)
    for first, second in combinations(by_folder, 2):
        pairs = [
            (a, b)
            for a in by_folder[first]
            for b in by_folder[second]
            if a.fingerprint == b.fingerprint
        ]
        if not any(a.split == b.split for a, b in pairs):
            cause = "splits differ" if pairs else "data differ (other subjects, channels or trials)"
            yield f"{first} and {second} are not paired, since their {cause}."


def _setting(group: Group) -> dict[str, str]:
    rows = [entry.row | {"folder": str(entry.folder.path)} for entry in group.entries]
    return {
        name: ", ".join(sorted({row[name] for row in rows}))
        for name in (*_SETTING_COLUMNS, "folder")
    }


def _is_reconstructed(entry: Entry) -> bool:
    return bool(
        entry.folder.record["rows"][entry.row["table"]][entry.row["model"]]["reconstructed_from"]
    )


def _label(entry: Entry, group: Group) -> str:
    name = entry.row["model"]
    is_repeated = Counter(other.row["model"] for other in group.entries)[name] > 1
    marks = " †" * bool(entry.row["uses_target"]) + " ‡" * _is_reconstructed(entry)
    return name + f" ({entry.folder.path})" * is_repeated + marks


def _scores(row: Row, tested_metric: str) -> list[str]:
    """Only one metric has its interval, so that the table fits a page."""
    ends = row[f"{tested_metric}_low"], row[f"{tested_metric}_high"]
    intervals = {tested_metric: None if None in ends else ends}
    return [*(_percent(row[name], intervals.get(name)) for name in METRICS), f"{row['kappa']:z.3f}"]


def _percent(value: float, interval: tuple[float, float] | None, sign: str = "") -> str:
    mean, *ends = (f"{100 * number:{sign}.1f}" for number in (value, *(interval or ())))
    return f"{mean} ({' to '.join(ends)})" if ends else mean
