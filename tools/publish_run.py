"""Copy a result folder's summary into docs/results/runs, with its command, commit and hardware.

Then run results_pages.py, which writes the manual's tables from those copies.
"""

import argparse
import json
import re
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from physioprior._utils.escaping import as_csv
from physioprior.evaluation.predictions import group_by
from physioprior.studies.bench import installed_papers
from physioprior.studies.comparison.migration import complete_record
from physioprior.studies.comparison.table import Comparison
from physioprior.studies.reports.page import build_chapter
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.results import summary_rows
from physioprior.studies.runs.stored import ResultFolder
from physioprior.studies.selection import choose_tables

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "docs/results/runs"

_GAIN_COLUMNS = (
    "table", "protocol", "model", "condition", "metric",
    "reference", "difference", "difference_low", "difference_high", "p",
)  # fmt: skip
_LOCAL_OPTIONS = re.compile(r" --(jobs|out) \S+")  # they change no score


def gain_rows(folder: Path, references: Sequence[str]) -> list[dict[str, Any]]:
    """Each model's paired difference from each of the references, as `compare` gives it."""
    return [
        {column: row[column] for column in _GAIN_COLUMNS}
        for reference in references
        for row in Comparison.from_folders([folder], against=reference).csv_rows()
        if row["reference"]
    ]


def report_grids(folder: ResultFolder, titles: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """The grids of the report's sections with these titles, for figures other than scores."""
    settings = folder.record["settings"]
    study = next(paper for paper in installed_papers() if paper.name == folder.record["study"])
    for name, cells in group_by(folder.cells, lambda cell: cell.table).items():
        models = list({cell.model for cell in cells})
        options = Options(tables=[name], models=models, protocol=settings["protocol"])
        table = next(
            t for t in choose_tables(study, options, settings["dataset"]) if t.name == name
        )
        chapter = build_chapter(study, table, cells)
        for section in (*chapter.opening, *chapter.sections):
            if section.title in titles:
                yield f"{name}: {section.title}", section.grid


def publish(
    path: Path, name: str, commit: str, references: Sequence[str], titles: Sequence[str]
) -> None:
    folder = complete_record(ResultFolder.read(path))
    record = folder.record
    if record.get("earlier_runs"):
        raise SystemExit(f"{path} has rows of several runs. Repeat it with all models in one.")
    fits = {cell.key: cell.seconds - cell.cost.get("shared_seconds", 0) for cell in folder.cells}
    description = {
        "command": _LOCAL_OPTIONS.sub("", record["command"]),
        "commit": commit,
        "finished": record["finished"],
        "hardware": record["hardware"],
        "versions": record["versions"],
        "fingerprints": {table: data["fingerprint"] for table, data in record["tables"].items()},
        "core_minutes": round(sum(fits.values()) / 60, 1),
        "grids": dict(report_grids(folder, titles)) if titles else {},
    }
    files = {
        "summary.csv": as_csv(summary_rows(record, folder.cells)),
        "run.json": json.dumps(description, indent=1, ensure_ascii=False) + "\n",
    }
    if references:
        files["gains.csv"] = as_csv(gain_rows(path, references))
    (RUNS / name).mkdir(parents=True, exist_ok=True)
    (RUNS / name / "gains.csv").unlink(missing_ok=True)
    for file, text in files.items():
        (RUNS / name / file).write_text(text, encoding="utf-8", newline="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("name", help="of the published run")
    parser.add_argument("--commit", required=True, help="that the run was made with")
    parser.add_argument("--against", nargs="+", default=(), help="models to give gains over")
    parser.add_argument("--grids", nargs="+", default=(), help="titles of the report's sections")
    args = parser.parse_args()
    find_commit = ["git", "rev-parse", "--short=7", "--verify", f"{args.commit}^{{commit}}"]
    commit = subprocess.check_output(find_commit, cwd=ROOT, text=True).strip()
    publish(args.folder, args.name, commit, args.against, args.grids)


if __name__ == "__main__":
    main()
