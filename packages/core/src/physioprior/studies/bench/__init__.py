"""The benchmark: every installed paper and the common baselines, on the same data and splits."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path

from physioprior._utils.errors import InputError, collect_warnings, format_list
from physioprior.datasets import DATASETS, IN_MEMORY, check_dataset
from physioprior.datasets.request import TRY_SIMULATED, Request
from physioprior.studies.bench.sections import cost_sections, overview_sections
from physioprior.studies.bench.tables import METHOD, TASKS, benchmark_tables
from physioprior.studies.declarations import BenchmarkEntry, Study
from physioprior.studies.reports.folder import StudyResult
from physioprior.studies.reproduce import run_study
from physioprior.studies.runs.options import Options


def bench(options: Options, command: str = "") -> StudyResult:
    with collect_warnings() as notes:
        papers = installed_papers()
        if not (papers or options.models):
            warnings.warn("No paper is installed, so only the baselines run.", stacklevel=2)
        entries = [paper.benchmark_entry for paper in papers if paper.benchmark_entry]
        datasets = _choose_datasets(options, entries)
    study = Study(
        name="physioprior",
        title="The papers compared",
        paper="; ".join(paper.paper for paper in papers),
        dataset=datasets[0],
        tables=benchmark_tables(datasets, entries, options.budget),
        claims=None,
        departures=METHOD,
        sections=cost_sections,
        overview=partial(overview_sections, entries),
    )
    table_names = ["all" if name == "main" else name for name in options.tables or ["all"]]
    out = options.out or Path("results/bench")
    options = replace(options, dataset=datasets[0], tables=table_names, out=out)
    return run_study(study, options, command, notes)


def installed_papers() -> list[Study]:
    papers = []
    for point in sorted(metadata.entry_points(group="physioprior.studies"), key=lambda p: p.name):
        try:
            papers.append(point.load())
        except Exception as error:  # one broken installation must not stop the others
            note = f"{point.name} is left out, since it does not load: {error}"
            warnings.warn(note, stacklevel=2)
    return papers


def _choose_datasets(options: Options, entries: Sequence[BenchmarkEntry]) -> list[str]:
    """The named data set, or else all that are on disk. Only a named one is downloaded."""
    suitable = [name for name in TASKS if benchmark_tables([name], entries, options.budget)]
    if not suitable:
        raise InputError("No paper is installed. Install one, such as pa-tcnet or pinnac.")
    if options.dataset is not None:
        if options.examples is None:
            check_dataset(options.dataset, [name for name in suitable if name != IN_MEMORY])
        return [options.dataset]
    public = [name for name in suitable if name not in ("simulated", "files", IN_MEMORY)]
    request, present = Request(options.data, allow_download=False), []
    for name in public:
        with suppress(InputError):
            next(iter(DATASETS[name].values())).locate(request)
            present.append(name)
    advice = "'physioprior datasets' says how to get them."
    if not present:
        raise InputError(
            f"None of {format_list(public)} is in {request.search_folders()[0]}. {advice} "
            "For your own recordings, add --dataset files. "
            f"{TRY_SIMULATED}"
        )
    if absent := [name for name in public if name not in present]:
        note = f"Not present, and so left out: {format_list(absent)}. {advice}"
        warnings.warn(note, stacklevel=2)
    return present
