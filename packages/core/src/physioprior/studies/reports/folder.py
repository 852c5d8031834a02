"""Writing a result folder: the tables of scores, the record of the run, and the report."""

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
from physioprior._utils.console import log_notes
from physioprior._utils.errors import format_list
from physioprior._utils.escaping import as_csv
from physioprior.datasets import DATASETS
from physioprior.evaluation.metrics import METRICS
from physioprior.evaluation.predictions import Predictions, group_by
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.models.checks import encode_labels
from physioprior.signals.identifiers import natural_sort
from physioprior.studies.declarations import Study
from physioprior.studies.reports.page import Chapter, build_chapter, list_caveats
from physioprior.studies.reports.templates import render_report
from physioprior.studies.runs.cell_files import FORMAT_VERSION
from physioprior.studies.runs.cells import Cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.results import per_class_rows, result_rows


@dataclass(frozen=True)
class StudyResult:
    """What the terminal shows of a finished study."""

    chapters: list[Chapter]
    caveats: list[str]
    report: Path
    findings: list[str]  # over all tables


def write_folder(
    study: Study, options: Options, run: dict[str, Any], finished: Mapping[Cell, Predictions]
) -> StudyResult:
    """`run` is the result of `describe_run`."""
    assert options.out is not None
    results, tables = list(finished.values()), []
    for cells in group_by(finished, lambda cell: cell.table.name).values():
        table, names = cells[0].table, {cell.model.name for cell in cells}
        tables.append(replace(table, models=[m for m in table.models if m.name in names]))
    caveats = list_caveats(study, options)
    with matplotlib.rc_context({"text.parse_math": False}):  # a class may have $ in its name
        chapters = [build_chapter(study, table, results) for table in tables]
        overview = study.overview(results) if study.overview else ()
        in_verdict = chapters if overview else chapters[:1]
        page = render_report(
            "physioprior.studies.reports",
            study=study,
            run=run,
            chapters=chapters,
            overview=overview,
            caveats=caveats,
            is_clear=options.budget != "smoke" and all(chapter.is_clear for chapter in in_verdict),
            protocols=PROTOCOLS,
            metrics=METRICS,
        )
    _write_files(options.out, results, run, page)
    findings = [section.finding for section in overview if section.finding]
    return StudyResult(chapters, caveats, options.out / "report.html", findings)


def _write_files(out: Path, results: list[Predictions], run: dict[str, Any], page: str) -> None:
    """Replace the four files together. Keep the earlier ones, unless the scores are the same."""
    scores = {
        out / "results.csv": as_csv(result_rows(results)).encode(),
        out / "per_class.csv": as_csv(per_class_rows(results)).encode(),
    }
    record = json.dumps(run, indent=2, default=str) + "\n"
    files: dict[Path, str | bytes] = {**scores, out / "run.json": record, out / "report.html": page}
    with FileLock(out / ".lock"):  # of two runs on one folder, the later one writes all four
        is_repeat = all(path.is_file() and path.read_bytes() == new for path, new in scores.items())
        kept = write_together(files, keep_earlier=not is_repeat)
    if kept:
        log_notes([f"The earlier run's files are kept as {format_list(p.name for p in kept)}."])


def describe_run(
    study: Study,
    options: Options,
    command: str,
    finished: Mapping[Cell, Predictions],
    notes: list[str],
    machines: Sequence[Mapping[str, Any]],
) -> dict[str, Any]:
    """The content of run.json. `machines` are where cells ran: here, or a cluster's workers."""
    assert options.dataset is not None
    tables = describe_tables(options.dataset, finished)
    models: dict[str, dict[str, Any]] = {name: {} for name in tables}
    for cell in finished:
        models[cell.table.name][cell.model.name] = cell.estimator.get_params()
    code_digests = "".join(sorted({cell.code_digest for cell in finished}))
    run = {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": {**vars(options), "tables": list(tables), "models": models},
        "versions": machines[0]["versions"],
        "code": hashlib.sha256(code_digests.encode()).hexdigest(),
        "data": next(iter(tables.values())),
        "tables": tables,
        "hardware": machines[0]["hardware"],
        "kernels": {result.model: result.kernels for result in finished.values() if result.kernels},
        "notes": notes,
        "cells": [cell.file_name for cell in finished],
    }
    if options.scheduler is not None:
        run["workers"] = [{"address": m["address"], **m["hardware"]} for m in machines]
    return run


def describe_tables(dataset: str, cells: Iterable[Cell]) -> dict[str, dict[str, Any]]:
    """A description of each table's data, from its first cell."""
    descriptions = {}
    for name, (cell, *_) in group_by(cells, lambda cell: cell.table.name).items():
        examples = cell.data.examples
        assert examples.subjects is not None
        descriptions[name] = {
            "dataset": cell.data.dataset,
            "description": DATASETS[cell.table.dataset or dataset][cell.table.form].description,
            "fingerprint": cell.data.fingerprint,
            "shape": examples.describe(),
            "channels": getattr(examples, "ch_names", None),
            "classes": encode_labels(examples.labels, len(examples))[0].tolist(),
            "subjects": natural_sort(np.unique(examples.subjects)),
        }
    return descriptions
