"""A study from end to end: data, cells, scores, and the result folder."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import joblib
import matplotlib
import numpy as np

from physioprior.atomic import check_writable, write_atomically
from physioprior.datasets import DATASETS
from physioprior.errors import check_choice, collected_notes, counted
from physioprior.evaluation.metrics import chance_score
from physioprior.learning.checks import check_number, encode_labels
from physioprior.learning.devices import resolve_device
from physioprior.recordings.identifiers import in_order
from physioprior.studies import provenance
from physioprior.studies.arms import arm_sections
from physioprior.studies.cells import Cell
from physioprior.studies.options import BUDGETS, Options
from physioprior.studies.planning import choose_dataset, choose_tables, plan_study
from physioprior.studies.predictions import FORMAT_VERSION, Predictions
from physioprior.studies.progress import say, say_notes
from physioprior.studies.report import Chapter, caveats, render_report
from physioprior.studies.results import per_class_rows, result_rows
from physioprior.studies.runner import run_cells
from physioprior.studies.sections import common_sections
from physioprior.studies.study import Study, Table
from physioprior.studies.summary import Summary, summarise
from physioprior.text import as_csv

_MOST_DEFAULT_JOBS = 8  # each process holds torch and its own preprocessed copy of the data


@dataclass(frozen=True)
class Outcome:
    chapters: list[Chapter]
    caveats: list[str]
    report: Path


def reproduce(study: Study, options: Options, command: str = "") -> Outcome:
    options = _completed(study, options)
    assert options.out is not None
    assert options.jobs is not None
    assert options.dataset is not None
    out, versions = options.out, provenance.versions(study.name)
    code = provenance.code_digest(m.estimator for table in study.tables for m in table.models)
    with collected_notes() as notes:
        tables = choose_tables(study, options, options.dataset)
        cells = plan_study(study, tables, options, json.dumps([code, versions]))
    firsts: dict[str, Cell] = {}
    for cell in cells:
        firsts.setdefault(cell.table.name, cell)
    about = {name: _describe(options.dataset, cell) for name, cell in firsts.items()}
    for name, data in about.items():
        subjects = counted(len(data["subjects"]), "subject")
        say(f"{name}, on {data['dataset']}: {data['shape']}; {subjects}.")
    say_notes(notes)

    check_writable(out / "predictions")
    results = run_cells(cells, out / "predictions", options.jobs)
    cell_notes = list(dict.fromkeys(f"{r.model}: {note}" for r in results for note in r.notes))
    say_notes(cell_notes)

    run = {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": {**vars(options), "tables": list(about), "models": _model_settings(cells)},
        "versions": versions,
        "code": code,
        "data": next(iter(about.values())),
        "tables": about,
        "hardware": provenance.hardware(resolve_device(options.device)),
        "kernels": {result.model: result.kernels for result in results if result.kernels},
        "notes": notes + cell_notes,
        "cells": [cell.file_name for cell in cells],
    }
    write_atomically(out / "results.csv", as_csv(result_rows(results)))
    write_atomically(out / "per_class.csv", as_csv(per_class_rows(results)))
    write_atomically(out / "run.json", json.dumps(run, indent=2, default=str) + "\n")

    with matplotlib.rc_context({"text.parse_math": False}):  # a class may have $ in its name
        chapters = [_chapter(study, cell.table, results) for cell in firsts.values()]
        write_atomically(out / "report.html", render_report(study, run, chapters))
    return Outcome(chapters, caveats(study, run), out / "report.html")


def _completed(study: Study, options: Options) -> Options:
    """The options, checked and with their defaults filled in."""
    check_choice("budget", options.budget, BUDGETS)
    check_number("--seed", options.seed, 0, 2**32 - 1, whole=True)
    check_number("--trials", options.trials, 0, whole=True)
    device, jobs = resolve_device(options.device), options.jobs
    if jobs is None:
        jobs = min(joblib.cpu_count(), _MOST_DEFAULT_JOBS) if device.type == "cpu" else 1
    check_number("--jobs", jobs, 1, whole=True)
    dataset = choose_dataset(study, options)
    out = options.out or Path("results") / f"{study.name}-{dataset}"
    return replace(options, dataset=dataset, device=str(device), jobs=jobs, out=out)


def _describe(dataset: str, cell: Cell) -> dict[str, Any]:
    data = cell.material.examples
    assert data.subjects is not None
    return {
        "dataset": cell.material.dataset,
        "description": DATASETS[dataset][cell.table.form].description,
        "fingerprint": cell.material.fingerprint,
        "shape": data.describe(),
        "channels": getattr(data, "ch_names", None),
        "classes": encode_labels(data.labels, len(data))[0].tolist(),
        "subjects": in_order(np.unique(data.subjects)),
    }


def _model_settings(cells: Sequence[Cell]) -> dict[str, dict[str, Any]]:
    settings: dict[str, dict[str, Any]] = {}
    for cell in cells:
        settings.setdefault(cell.table.name, {})[cell.model.name] = cell.estimator.get_params()
    return settings


def _chapter(study: Study, table: Table, results: Sequence[Predictions]) -> Chapter:
    """``table`` is its own first arm."""
    summaries = [_summary(study, arm, _cells_of(arm, results)) for arm in table.arms()]
    cells = _cells_of(table, results)
    own = study.sections(cells) if study.sections else ()
    sections = [*arm_sections(summaries), *common_sections(summaries[0], cells), *own]
    return Chapter(summaries[0], sections)


def _cells_of(arm: Table, results: Sequence[Predictions]) -> list[Predictions]:
    own = (cell for cell in results if (cell.table, cell.protocol) == (arm.name, arm.protocol))
    return [cell for cell in own if arm.conditions[0] in cell.probabilities]


def _summary(study: Study, arm: Table, cells: Sequence[Predictions]) -> Summary:
    truth = np.concatenate([cell.labels for cell in cells if cell.model == cells[0].model])
    return summarise(study, arm, result_rows(cells), chance_score(truth, arm.metric))
