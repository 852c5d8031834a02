"""Tables of the scores, per record and pooled, for a CSV file and for the terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from statistics import fmean
from typing import Any, NamedTuple

from physioprior._utils.escaping import printable
from pinnac.scoring.counts import MEASURES, Counts
from pinnac.scoring.records import RecordScores, ScoreKey
from pinnac.scoring.runs import RUN_LENGTHS

_COUNT_COLUMNS = tuple(field.name for field in fields(Counts))
COLUMNS = ("scope", "record", "level", "kind", *_COUNT_COLUMNS, *MEASURES, "refused")

_BRIEF = ("reference", "sensitivity", "positive_predictivity")
_WITH_F1 = (*_BRIEF, "f1")
_ALL = (*_WITH_F1, "false_positive_rate")
_HEADINGS = dict(zip(_ALL, ("n", "Se", "+P", "F1", "FPR"), strict=True))
_LEGEND = (
    "n: in the reference. In percent: Se, sensitivity; +P, positive predictivity; F1; and FPR,",
    "the false-positive rate. Gross pools the counts; average is the mean over the records.",
)

_Values = dict[str, float | None]  # by column


class _Row(NamedTuple):
    scope: str  # record, gross or average
    record: str
    values: dict[ScoreKey, _Values]
    refused: int  # the number of refused records


class _ColumnGroup(NamedTuple):
    """Neighbouring columns of a table in the terminal."""

    title: str
    key: ScoreKey
    columns: tuple[str, ...]


def _rows(records: Sequence[RecordScores]) -> list[_Row]:
    """A row for each record, then the gross and the average row.

    Kinds of episode that no reference has are left out, since they may not have been annotated.
    """
    by_key: dict[ScoreKey, list[Counts]] = {}
    for record in records:
        for key, counts in record.counts.items():
            by_key.setdefault(key, []).append(counts)
    by_key = {
        (level, kind): parts
        for (level, kind), parts in by_key.items()
        if level in ("beat", "run") or any(counts.reference for counts in parts)
    }
    rows = []
    for record in records:
        values = {key: _values(record.counts[key]) for key in by_key if key in record.counts}
        rows.append(_Row("record", record.name, values, int(record.is_refused)))
    refused = sum(row.refused for row in rows)
    gross = {key: _values(sum(parts, Counts())) for key, parts in by_key.items()}
    average = {key: _average(parts) for key, parts in by_key.items()}
    return [*rows, _Row("gross", "", gross, refused), _Row("average", "", average, refused)]


def _values(counts: Counts) -> _Values:
    return asdict(counts) | {measure: getattr(counts, measure) for measure in MEASURES}


def _average(parts: Sequence[Counts]) -> _Values:
    """Each score's mean over the records that have it."""
    means: _Values = dict.fromkeys(_COUNT_COLUMNS)
    for measure in MEASURES:
        scores = [score for counts in parts if (score := getattr(counts, measure)) is not None]
        means[measure] = fmean(scores) if scores else None
    return means


def csv_rows(records: Sequence[RecordScores]) -> Iterator[list[Any]]:
    for row in _rows(records):
        for key, values in row.values.items():
            numbers = [values[column] for column in (*_COUNT_COLUMNS, *MEASURES)]
            cells = [None if number is None else round(number, 6) for number in numbers]
            yield [row.scope, row.record, *key, *cells, row.refused]


def terminal_lines(records: Sequence[RecordScores]) -> Iterator[str]:
    rows = _rows(records)
    classes = [_ColumnGroup(label, ("beat", label), _ALL) for label in "VS"]
    tables = {"Beats": [_ColumnGroup("QRS", ("beat", "QRS"), _WITH_F1), *classes]}
    for label in "VS":
        tables[f"Runs of {label}"] = [
            _ColumnGroup(f"{name.replace('-', ' ')}s", ("run", f"{label}-{name}"), _BRIEF)
            for name in RUN_LENGTHS
        ]
    for kind in (kind for level, kind in rows[-1].values if level == "episode"):
        tables[kind] = [
            _ColumnGroup("episodes", ("episode", kind), _WITH_F1),
            _ColumnGroup("seconds", ("duration", kind), _ALL),
        ]
    pooled_rows = rows[-2:] if len(records) > 1 else []
    for title, groups in tables.items():
        record_rows = [row for row in rows if row.scope == "record" and _has_events(row, groups)]
        if record_rows:
            yield from _table(title, groups, record_rows + pooled_rows)
            yield ""
    yield from _LEGEND


def _has_events(row: _Row, groups: Sequence[_ColumnGroup]) -> bool:
    group_values = [row.values[group.key] for group in groups if group.key in row.values]
    return any(values["reference"] or values["reported"] for values in group_values)


def _table(title: str, groups: Sequence[_ColumnGroup], rows: Sequence[_Row]) -> Iterator[str]:
    names = [title, "", *(printable(row.record) or row.scope.title() for row in rows)]
    width = max(map(len, names))
    panels = [[name.ljust(width) for name in names]]
    for group in groups:
        columns = [_column(group.key, column, rows) for column in group.columns]
        lines = [" ".join(cells) for cells in zip(*columns, strict=True)]
        panels.append([f" {group.title} ".center(len(lines[0]), "-"), *lines])
    return ("   ".join(line) for line in zip(*panels, strict=True))


def _column(key: ScoreKey, column: str, rows: Sequence[_Row]) -> list[str]:
    # Scores of QRS lie close to 100%, and false-positive rates close to 0.
    decimals = 2 if key[1] == "QRS" or column == "false_positive_rate" else 1
    cells = [_HEADINGS[column]]
    for value in (row.values[key][column] for row in rows):
        if column == "reference":
            cells.append("" if value is None else f"{value:.0f}")
        else:
            cells.append("-" if value is None else f"{100 * value:.{decimals}f}")
    width = max(4, *map(len, cells))
    return [cell.rjust(width) for cell in cells]
