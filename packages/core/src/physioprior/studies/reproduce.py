"""A study from end to end: data, cells, scores, and the result folder."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import joblib

from physioprior.atomic import check_writable, write_atomically
from physioprior.datasets import DATASETS, load_dataset
from physioprior.errors import check_choice, counted
from physioprior.learning.checks import check_number, encode_labels
from physioprior.learning.devices import resolve_device
from physioprior.recordings.identifiers import in_order
from physioprior.recordings.trials import Trials
from physioprior.studies import provenance
from physioprior.studies.cells import Cell, collected_notes
from physioprior.studies.options import BUDGETS, Options
from physioprior.studies.planning import choose_dataset, choose_tables, plan_cells
from physioprior.studies.predictions import FORMAT_VERSION, Predictions
from physioprior.studies.progress import say
from physioprior.studies.report import caveats, render_report
from physioprior.studies.results import as_csv, per_class_rows, result_rows
from physioprior.studies.runner import run_cells
from physioprior.studies.study import Study
from physioprior.studies.summary import Summary, summarise

_MOST_DEFAULT_JOBS = 8  # each process holds torch and its own preprocessed copy of the data


@dataclass(frozen=True)
class Outcome:
    summaries: list[Summary]
    caveats: list[str]
    report: Path


def reproduce(study: Study, options: Options, command: str = "") -> Outcome:
    check_choice("budget", options.budget, BUDGETS)
    check_number("--seed", options.seed, 0, 2**32 - 1, whole=True)
    device = resolve_device(options.device)
    jobs = options.jobs
    if jobs is None:
        jobs = min(joblib.cpu_count(), _MOST_DEFAULT_JOBS) if device.type == "cpu" else 1
    check_number("--jobs", jobs, 1, whole=True)

    with collected_notes() as notes:
        tables = choose_tables(study, options)
        dataset = choose_dataset(study, options)
        data = load_dataset(
            dataset,
            options.data,
            subjects=options.subjects,
            events=options.events,
            tmin=options.tmin,
            tmax=options.tmax,
        )
    about_data = _describe(dataset, data)
    say(f"{dataset}: {data.describe()}; {counted(len(about_data['subjects']), 'subject')}.")
    _say_notes(notes)

    out = options.out or Path("results") / f"{study.name}-{dataset}"
    options = replace(options, dataset=dataset, device=str(device), jobs=jobs, out=out)
    versions = provenance.versions(study.name)
    code = provenance.code_digest(m.estimator for table in study.tables for m in table.models)
    cells = plan_cells(
        tables, data, options, json.dumps([about_data["fingerprint"], code, versions])
    )
    check_writable(out / "predictions")
    results = run_cells(cells, data, out / "predictions", jobs)
    cell_notes = list(dict.fromkeys(f"{r.model}: {note}" for r in results for note in r.notes))
    _say_notes(cell_notes)

    run = {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": {**vars(options), "models": _model_settings(cells)},
        "versions": versions,
        "code": code,
        "data": about_data,
        "hardware": provenance.hardware(device),
        "kernels": {result.model: result.kernels for result in results if result.kernels},
        "notes": notes + cell_notes,
        "cells": [cell.file_name for cell in cells],
    }
    rows = result_rows(results)
    write_atomically(out / "results.csv", as_csv(rows))
    write_atomically(out / "per_class.csv", as_csv(per_class_rows(results)))
    write_atomically(out / "run.json", json.dumps(run, indent=2, default=str) + "\n")

    summaries = [summarise(study, table, rows, _chance(results, table.name)) for table in tables]
    sections = study.sections(results) if study.sections else ()
    write_atomically(out / "report.html", render_report(study, run, summaries, sections))
    return Outcome(summaries, caveats(run), out / "report.html")


def _say_notes(notes: Sequence[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


def _describe(dataset: str, data: Trials) -> dict[str, Any]:
    assert data.subjects is not None
    return {
        "description": DATASETS[dataset].description,
        "fingerprint": data.fingerprint(),
        "shape": data.describe(),
        "channels": data.ch_names,
        "classes": encode_labels(data.labels, len(data))[0].tolist(),
        "subjects": in_order(data.subjects),
    }


def _model_settings(cells: Sequence[Cell]) -> dict[str, dict[str, Any]]:
    settings: dict[str, dict[str, Any]] = {}
    for cell in cells:
        settings.setdefault(cell.table, {})[cell.model] = cell.estimator.get_params()
    return settings


def _chance(results: Sequence[Predictions], table: str) -> float:
    counts = Counter(label for cell in results if cell.table == table for label in cell.labels)
    return max(counts.values()) / counts.total()
