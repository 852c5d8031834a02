"""Writing a result folder: the tables of scores, the record of the run, and the report."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib
from filelock import FileLock

from physioprior._utils.atomic import write_together
from physioprior._utils.console import log_notes
from physioprior._utils.errors import format_list
from physioprior._utils.escaping import as_csv
from physioprior.evaluation.metrics import METRICS
from physioprior.evaluation.predictions import Predictions
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.studies.declarations import Study
from physioprior.studies.reports.earlier_rows import add_earlier_rows
from physioprior.studies.reports.page import Chapter, build_chapter, list_caveats
from physioprior.studies.reports.record import recorded_tables
from physioprior.studies.reports.templates import render_report
from physioprior.studies.runs.cells import Cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.results import (
    Row,
    per_class_rows,
    result_rows,
    scored_cells,
    summary_rows,
)
from physioprior.studies.runs.stored import Record


@dataclass(frozen=True)
class StudyResult:
    """What the terminal shows of a finished study."""

    chapters: list[Chapter]
    caveats: list[str]
    report: Path
    findings: list[str]  # over all tables
    summary: list[Row]  # the rows of summary.csv


def write_folder(
    study: Study,
    options: Options,
    run: Record,
    results: Sequence[Predictions],
    planned: Iterable[Cell],
) -> StudyResult:
    """`run` is the result of `describe_run`, and `results` has the predictions of its cells."""
    assert options.out is not None
    out = options.out
    with FileLock(out / ".lock"):  # of two runs on one folder, the later one adds to the other
        run, results, notes = add_earlier_rows(study, out, run, results, planned)
        log_notes(notes)
        run["notes"] = [*run["notes"], *notes]
        outcome, page = _build_report(study, options, run, results)
        _write_files(out, run, results, outcome.summary, page)
    return outcome


def _build_report(
    study: Study, options: Options, run: Record, results: Sequence[Predictions]
) -> tuple[StudyResult, str]:
    assert options.out is not None
    caveats = list_caveats(study, options)
    with matplotlib.rc_context({"text.parse_math": False}):  # a class may have $ in its name
        chapters = [build_chapter(study, table, results) for table in recorded_tables(run)]
        overview = (
            study.overview([chapter.summary for chapter in chapters]) if study.overview else ()
        )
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
    findings = [section.finding for section in overview if section.finding]
    report, summary = options.out / "report.html", summary_rows(run, results)
    return StudyResult(chapters, caveats, report, findings, summary), page


def _write_files(
    out: Path, run: Record, results: Sequence[Predictions], summary: list[Row], page: str
) -> None:
    """Replace the files together. Keep the earlier ones, unless all their scores remain."""
    cells = scored_cells(run, results)
    scores = {
        out / "results.csv": as_csv(result_rows(cells)).encode(),
        out / "per_class.csv": as_csv(per_class_rows(cells)).encode(),
    }
    files: dict[Path, str | bytes] = {
        **scores,
        out / "summary.csv": as_csv(summary),
        out / "run.json": json.dumps(run, indent=2, default=str) + "\n",
        out / "report.html": page,
    }
    loses_nothing = all(
        path.is_file() and set(path.read_bytes().splitlines()) <= set(new.splitlines())
        for path, new in scores.items()
    )
    if kept := write_together(files, keep_earlier=not loses_nothing):
        log_notes([f"The earlier run's files are kept as {format_list(p.name for p in kept)}."])
