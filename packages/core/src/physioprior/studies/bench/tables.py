"""The benchmark's tables: one for each data set and task."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec

from sklearn.base import clone

from physioprior.datasets import IN_MEMORY, MOABB_PREFIX
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import BenchmarkEntry, Model, Table

# Task → its title, its protocol, and the form of its data
_DESIGNS = {
    "people": ("Motor imagery, in new people", "subject-kfold", "trials"),
    "sessions": ("Motor imagery, on a new day", "holdout", "sessions"),
    "tasks": ("Long trials, in new people", "subject-kfold", "tasks"),
    "beats": ("Heartbeats, in new patients", "inter-patient", "aami"),
}
# Data set → its tasks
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
    IN_MEMORY: ["people", "beats"],
}
_MAX_SECONDS = 8.0  # of a trial, below the paper budget

METHOD = [
    "Every model has its own package's settings for the budget, on data that it may not have been "
    "made for. Nothing was tuned for this comparison.",
    "EEG scores are means over subjects, even where a fold holds several. ECG scores are over all "
    "test beats. Intervals and tests are over subjects in both.",
    f"Below the paper budget, every model reads only the middle {_MAX_SECONDS:g} s of a long "
    "trial. On such trials, eegnet and shallow read 1–40 Hz. pa-tcnet-tuned is fitted for each "
    "test person.",
    "A paper's prior is removed on the kind of task that the paper is about, or else on the first.",
]


def _tasks(dataset: str) -> list[str]:
    return ["people"] if dataset.startswith(MOABB_PREFIX) else TASKS[dataset]


def benchmark_tables(
    datasets: Sequence[str], entries: Sequence[BenchmarkEntry], budget: str
) -> list[Table]:
    tasks = [task for dataset in datasets for task in _tasks(dataset)]
    return [
        _table(dataset, task, models, budget)
        for dataset in datasets
        for task in _tasks(dataset)
        if (models := _models_for(task, entries, tasks))
    ]


def _table(dataset: str, task: str, models: list[Model], budget: str) -> Table:
    name = dataset if len(_tasks(dataset)) == 1 else f"{dataset}-{task}"
    title, protocol, form = _DESIGNS[task]
    crop = _crop_to_middle if task == "tasks" and budget != "paper" else None
    table = Table(name, f"{title}: {dataset}", protocol, models, form=form, select=crop)
    # Most patients lack a class of beats, so ECG is scored over all beats, as PINNAC's tables are.
    return replace(table, dataset=dataset, scores_subjects=task != "beats")


def task_of(table: str) -> str:
    """The task of a table that `benchmark_tables` has named."""
    is_dataset = table in TASKS or table.startswith(MOABB_PREFIX)
    return _tasks(table)[0] if is_dataset else table.rpartition("-")[2]


def _models_for(task: str, entries: Sequence[BenchmarkEntry], all_tasks: list[str]) -> list[Model]:
    """The papers' models for this kind of signal, ECG or EEG, and then the baselines."""
    is_ecg = task == "beats"
    entries = [entry for entry in entries if (entry.task == "beats") == is_ecg]
    similar_tasks = [other for other in all_tasks if (other == "beats") == is_ecg]
    models = []
    for entry in entries:
        models += [entry.paper, entry.tuned]
        # The prior is removed on the paper's task, or else on the first one that suits it.
        if task == (entry.task if entry.task in similar_tasks else similar_tasks[0]):
            models.append(entry.without_prior)
    if not is_ecg and find_spec("mne") and find_spec("pyriemann"):
        models += _eeg_baselines(task)
    return models + [model for entry in entries for model in entry.baselines]


def _eeg_baselines(task: str) -> list[Model]:
    # Imported here because it needs MNE, which an ECG paper does not install.
    from physioprior.studies.baselines import rows

    networks = [rows.EEGNET, rows.SHALLOW]
    if task == "tasks":
        networks = [_with_wide_band(model) for model in networks]
    return [*networks, rows.CSP_LDA, rows.FBCSP, rows.TANGENT_SPACE, rows.TANGENT_SPACE_ALIGNED]


def _with_wide_band(model: Model) -> Model:
    estimator, description = clone(model.estimator), model.description.replace("8–30", "1–40")
    return replace(model, estimator=estimator.set_params(band=(1.0, 40.0)), description=description)


def _crop_to_middle(trials: Trials) -> Trials:
    length = min(round(_MAX_SECONDS * trials.sfreq), trials.shape[2])
    return trials.crop((trials.shape[2] - length) // 2, length)
