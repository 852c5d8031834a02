"""From finished cells to the result folder: its tables, its record of the run, and its report."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from filelock import FileLock

from physioprior._utils.atomic import write_together
from physioprior._utils.console import say_notes
from physioprior._utils.errors import format_list
from physioprior._utils.escaping import as_csv
from physioprior.datasets import DATASETS
from physioprior.evaluation.metrics import METRICS
from physioprior.evaluation.predictions import Predictions, by_subject
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.models.checks import encode_labels
from physioprior.signals.identifiers import natural_sort
from physioprior.studies.declarations import CONTROLS, FEW_LABELS, PRIORS, Study, Table
from physioprior.studies.reports.page import Chapter, caveats, is_clear
from physioprior.studies.reports.sections.common import common_sections
from physioprior.studies.reports.sections.controls import controls_sections
from physioprior.studies.reports.sections.eeg_tables import few_labels_sections
from physioprior.studies.reports.sections.priors import priors_sections, row_without_prior
from physioprior.studies.reports.sections.variants import arm_sections
from physioprior.studies.reports.summary import summarise
from physioprior.studies.reports.templates import render_report
from physioprior.studies.runs.cell_files import FORMAT_VERSION
from physioprior.studies.runs.cells import Cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.results import per_class_rows, result_rows


@dataclass(frozen=True)
class Outcome:
    chapters: list[Chapter]
    caveats: list[str]
    report: Path
    findings: list[str]  # over all tables


def first_cells(cells: Iterable[Cell]) -> dict[str, Cell]:
    firsts: dict[str, Cell] = {}
    for cell in cells:
        firsts.setdefault(cell.table.name, cell)
    return firsts


def write_folder(
    study: Study,
    options: Options,
    command: str,
    finished: Mapping[Cell, Predictions],
    notes: list[str],
    machines: Sequence[Mapping[str, Any]],
) -> Outcome:
    """``machines`` are where cells ran: this one, or a cluster's workers."""
    assert options.out is not None
    assert options.dataset is not None
    out, cells, results = options.out, list(finished), list(finished.values())
    about = {
        name: describe_data(options.dataset, cell) for name, cell in first_cells(cells).items()
    }
    run: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": {**vars(options), "tables": list(about), "models": _model_settings(cells)},
        "versions": machines[0]["versions"],
        "code": hashlib.sha256("".join(sorted({cell.code for cell in cells})).encode()).hexdigest(),
        "data": next(iter(about.values())),
        "tables": about,
        "hardware": machines[0]["hardware"],
        "kernels": {result.model: result.kernels for result in results if result.kernels},
        "notes": notes,
        "cells": [cell.file_name for cell in cells],
    }
    if options.scheduler is not None:
        run["workers"] = [
            {"address": worker["address"], **worker["hardware"]} for worker in machines
        ]
    ran = {(result.table, result.model) for result in results}
    tables = [
        replace(cell.table, models=[m for m in cell.table.models if (name, m.name) in ran])
        for name, cell in first_cells(cells).items()
    ]
    with matplotlib.rc_context({"text.parse_math": False}):  # a class may have $ in its name
        chapters = [chapter_of(study, table, results) for table in tables]
        overview = study.overview(results) if study.overview else ()
        parts = {"study": study, "run": run, "chapters": chapters, "overview": overview}
        page = render_report(
            "physioprior.studies.reports",
            caveats=caveats(study, run),
            is_clear=is_clear(chapters if overview else chapters[:1], run),
            protocols=PROTOCOLS,
            metrics=METRICS,
            **parts,
        )
    score_tables = {
        out / "results.csv": as_csv(result_rows(results)).encode(),
        out / "per_class.csv": as_csv(per_class_rows(results)).encode(),
    }
    record = json.dumps(run, indent=2, default=str) + "\n"
    with FileLock(out / ".lock"):  # of two runs on one folder, the later one writes all four
        is_repeat = all(p.is_file() and p.read_bytes() == new for p, new in score_tables.items())
        kept = write_together(
            {**score_tables, out / "run.json": record, out / "report.html": page},
            keep_earlier=not is_repeat,
        )
    if kept:
        say_notes(
            [f"The earlier run's files are kept as {format_list(path.name for path in kept)}."]
        )
    findings = [section.finding for section in overview if section.finding]
    return Outcome(chapters, caveats(study, run), out / "report.html", findings)


def describe_data(dataset: str, cell: Cell) -> dict[str, Any]:
    data = cell.material.examples
    assert data.subjects is not None
    return {
        "dataset": cell.material.dataset,
        "description": DATASETS[cell.table.dataset or dataset][cell.table.form].description,
        "fingerprint": cell.material.fingerprint,
        "shape": data.describe(),
        "channels": getattr(data, "ch_names", None),
        "classes": encode_labels(data.labels, len(data))[0].tolist(),
        "subjects": natural_sort(np.unique(data.subjects)),
    }


def _model_settings(cells: Sequence[Cell]) -> dict[str, dict[str, Any]]:
    settings: dict[str, dict[str, Any]] = {}
    for cell in cells:
        settings.setdefault(cell.table.name, {})[cell.model.name] = cell.estimator.get_params()
    return settings


def chapter_of(study: Study, table: Table, results: Sequence[Predictions]) -> Chapter:
    """``table`` is its own first arm."""
    summaries = [summarise(study, arm, _cells_of(arm, results)) for arm in table.arms()]
    summary, cells = summaries[0], _cells_of(table, results)
    if table.name == FEW_LABELS:
        return Chapter(summary, [*few_labels_sections(summary)], [])
    paper_sections = study.sections(cells) if study.sections else ()
    if table.name == PRIORS:
        opening = [*priors_sections(summaries, cells)]
        if row_without_prior(table):  # the opening has every condition's score
            return Chapter(summary, opening, paper_sections, by_condition=False)
    else:
        opening = [
            *(controls_sections(summary) if table.name == CONTROLS else ()),
            *arm_sections(summaries),
        ]
    return Chapter(summary, opening, [*common_sections(summary, cells), *paper_sections])


def _cells_of(arm: Table, results: Sequence[Predictions]) -> list[Predictions]:
    arm_cells = (
        cell for cell in results if (cell.table, cell.protocol) == (arm.name, arm.protocol)
    )
    cells = [cell for cell in arm_cells if arm.conditions[0] in cell.probabilities]
    return by_subject(cells) if arm.scores_subjects else cells
