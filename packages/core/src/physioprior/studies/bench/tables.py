"""The benchmark's tables: one for each data set and task."""

from collections.abc import Sequence
from dataclasses import replace

from sklearn.base import clone

from physioprior.signals.trials import Trials
from physioprior.studies.declarations import BenchmarkEntry, Model, Table

# Task → its title, its protocol, and the form of its data
_DESIGNS = {
    "people": ("Motor imagery, in new people", "subject-kfold", "trials"),
    "sessions": ("Motor imagery, on a new day", "holdout", "sessions"),
    "tasks": ("Long trials, in new people", "subject-kfold", "tasks"),
    "beats": ("Heartbeats, in new patients", "inter-patient", "aami"),
}
TASKS = {
    "physionet-mi": ["people"],
    "xw-stroke": ["people"],
    "stroke-2019": ["people"],
    "bci-iv-2a": ["sessions"],
    "bci-iv-2b": ["sessions"],
    "sam40": ["tasks"],
    "mitdb": ["beats"],
    "simulated": list(_DESIGNS),
    "files": ["people"],
}
_LONGEST = 8.0  # seconds of a trial, below the paper budget

METHOD = [
    "Every model has its own package's settings for the budget, on data that it may not have been "
    "made for. Nothing was tuned for this comparison.",
    "Scores, intervals and tests are over subjects, even where a fold holds several.",
    f"Below the paper budget, every model reads only the middle {_LONGEST:g} s of a long trial. On "
    "such trials, eegnet and shallow read 1–40 Hz. pa-tcnet-tuned is fitted for each test person.",
    "A paper's prior is removed on the kind of task that the paper is about, or else on the first.",
]


def tables_for(
    datasets: Sequence[str], entries: Sequence[BenchmarkEntry], budget: str
) -> list[Table]:
    cases = [(dataset, task) for dataset in datasets for task in TASKS[dataset]]
    tables = []
    for dataset, task in cases:
        entrants = [entry for entry in entries if _suits(entry, task)]
        if not entrants:
            continue
        models = [
            model
            for entry in entrants
            for model in (entry.paper, entry.tuned, *[entry.bare] * (_home(entry, cases) == task))
        ]
        models += [*_common_baselines(task), *(m for entry in entrants for m in entry.baselines)]
        title, protocol, form = _DESIGNS[task]
        tables.append(
            Table(
                dataset if len(TASKS[dataset]) == 1 else f"{dataset}-{task}",
                f"{title}: {dataset}",
                protocol,
                models,
                form=form,
                select=_middles if task == "tasks" and budget != "paper" else None,
                dataset=dataset,
                scores_subjects=True,
            )
        )
    return tables


def task_of(table: str) -> str:
    """Of a table that :func:`tables_for` has named."""
    return TASKS[table][0] if table in TASKS else table.rpartition("-")[2]


def _suits(entry: BenchmarkEntry, task: str) -> bool:
    return (entry.task == "beats") == (task == "beats")


def _home(entry: BenchmarkEntry, cases: Sequence[tuple[str, str]]) -> str:
    tasks = [task for _, task in cases if _suits(entry, task)]
    return entry.task if entry.task in tasks else tasks[0]


def _common_baselines(task: str) -> list[Model]:
    if task == "beats":
        return []
    from physioprior.studies.baselines import (
        rows,  # it needs MNE, which an ECG paper does not bring
    )

    networks = [rows.EEGNET, rows.SHALLOW]
    if task == "tasks":
        networks = [
            replace(
                row,
                estimator=clone(row.estimator).set_params(band=(1.0, 40.0)),
                description=row.description.replace("8–30", "1–40"),
            )
            for row in networks
        ]
    return [*networks, rows.TANGENT_SPACE, rows.TANGENT_SPACE_ALIGNED]


def _middles(trials: Trials) -> Trials:
    length = min(round(_LONGEST * trials.sfreq), trials.shape[2])
    return trials.cropped((trials.shape[2] - length) // 2, length)
