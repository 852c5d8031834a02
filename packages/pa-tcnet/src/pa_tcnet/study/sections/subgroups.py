"""Accuracy in groups of patients, by the columns of the clinical table."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, median_low
from typing import Any

from scipy import stats

from pa_tcnet.study.sections.comparison import accuracies, claims_for
from physioprior.evaluation.predictions import Predictions
from physioprior.studies.declarations import Section

_PAPER_LIMITS = {"Duration": 3, "NIHSS": 3}  # other numeric columns are split at their median
_N_BEST_PATIENTS = 5


def _split_patients(column: str, values: Mapping[str, Any]) -> dict[str, list[str]]:
    """A group's name → its patients."""
    if all(isinstance(value, str) for value in values.values()):
        names = {patient: f"{column} {value}" for patient, value in values.items()}
    else:
        limit = _PAPER_LIMITS.get(column, median_low(values.values()))
        names = {
            patient: f"{column} {'≤' if value <= limit else '>'} {limit:g}"
            for patient, value in values.items()
        }
    order = sorted(set(names.values()), key=lambda name: (">" in name, name))
    return {group: [patient for patient in names if names[patient] == group] for group in order}


def subgroups(cells: Sequence[Predictions]) -> Iterator[Section]:
    accuracy = accuracies(cells)
    rows = {cell.subject: cell.inspection["clinical"] for cell in cells if cell.subject in accuracy}
    rows = {patient: row for patient, row in rows.items() if row}
    if not rows:
        yield Section("Subgroups", "No fold tests one known patient alone. Use --protocol loso.")
        return
    claimed = {claim["condition"]: float(claim["accuracy"]) for claim in claims_for(cells[0])}
    columns = list(next(iter(rows.values())))
    grid = [["Group", "Patients", "Accuracy", "The paper's", "p"]]
    for column in columns:
        groups = _split_patients(column, {patient: row[column] for patient, row in rows.items()})
        if len(groups) < 2:
            continue
        samples = [[accuracy[patient] for patient in patients] for patients in groups.values()]
        p = f"{stats.mannwhitneyu(*samples).pvalue:.3f}" if len(samples) == 2 else "–"
        for name, sample in zip(groups, samples, strict=True):
            claim = f"{claimed[name]:.1%}" if name in claimed else "–"
            grid.append([name, str(len(sample)), f"{fmean(sample):.1%}", claim, p])
            p = ""  # it is shown in the first row of each column only
    text = (
        "Duration is in days since the stroke; the paper says years. p is from Mann and Whitney's "
        "test, without correction for the number of columns."
    )
    yield Section("Subgroups", text, grid)

    best = sorted(rows, key=lambda patient: -accuracy[patient])[:_N_BEST_PATIENTS]
    grid = [["Patient", "Accuracy", *columns]]
    for patient in best:
        texts = (
            value if isinstance(value, str) else f"{value:g}" for value in rows[patient].values()
        )
        grid.append([patient, f"{accuracy[patient]:.1%}", *texts])
    yield Section("The best patients", "Those with the highest accuracy.", grid)
