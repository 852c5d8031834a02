"""Completing the run.json of an earlier release, which does not describe its tables and models."""

from dataclasses import replace
from typing import Any

from physioprior.evaluation.predictions import group_by
from physioprior.studies.runs.stored import ResultFolder

_BENCHMARK = "physioprior"  # its name as a study


def complete_record(folder: ResultFolder) -> ResultFolder:
    """The installed papers supply what is missing. Without them, a model's inputs are None."""
    record = folder.record
    if "rows" in record:
        return folder
    tables, rows = {}, {}
    for name, cells in group_by(folder.cells, lambda cell: cell.table).items():
        metric, models = _declared(record["study"], name, cells[0].dataset)
        design = {"metric": metric, "scores_subjects": record["study"] == _BENCHMARK}
        tables[name] = record.get("tables", {}).get(name, record["data"]) | {"design": design}
        unknown = {"uses_target": None, "uses_subjects": None, "reconstructed_from": ""}
        rows[name] = {cell.model: models.get(cell.model, unknown) for cell in cells}
    return replace(folder, record=record | {"tables": tables, "rows": rows})


def _declared(study: str, table: str, dataset: str) -> tuple[str, dict[str, dict[str, Any]]]:
    """The metric of the table with that name, and a description of each of its models."""
    # Imported here because they need torch, which other comparisons do without.
    from physioprior.studies.bench import installed_papers
    from physioprior.studies.bench.tables import benchmark_tables
    from physioprior.studies.reports.record import describe_model

    papers = installed_papers()
    tables = [table for paper in papers if paper.name == study for table in paper.tables]
    if study == _BENCHMARK:
        entries = [paper.benchmark_entry for paper in papers if paper.benchmark_entry]
        tables = benchmark_tables([dataset], entries, "quick")
    for declared in tables:
        if declared.name == table:
            return declared.metric, {model.name: describe_model(model) for model in declared.models}
    return "accuracy", {}
