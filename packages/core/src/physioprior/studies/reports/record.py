"""The record of a run, which a result folder keeps as run.json."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from physioprior.datasets import dataset_forms
from physioprior.evaluation.predictions import Predictions, group_by
from physioprior.models.checks import encode_labels
from physioprior.signals.identifiers import natural_sort
from physioprior.studies.declarations import Model, Study, Table
from physioprior.studies.runs.cell_files import FORMAT_VERSION
from physioprior.studies.runs.cells import Cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.provenance import package_digests
from physioprior.studies.runs.stored import Record

# The fields of a `Table` that its report needs, apart from its name and its models
_DESIGN = [
    "title",
    "protocol",
    "conditions",
    "metric",
    "other_protocols",
    "training_shares",
    "shuffles_labels",
    "scores_subjects",
    "labelled",
]


def describe_run(
    study: Study,
    options: Options,
    command: str,
    finished: Mapping[Cell, Predictions],
    notes: list[str],
    machines: Sequence[Mapping[str, Any]],
) -> Record:
    """`machines` are where cells ran: here, or a cluster's workers."""
    assert options.dataset is not None
    tables = describe_tables(options.dataset, finished)
    settings: dict[str, dict[str, Any]] = {name: {} for name in tables}
    rows: dict[str, dict[str, Any]] = {name: {} for name in tables}
    by_row = group_by(finished, lambda cell: (cell.table.name, cell.model.name))
    for (table, name), cells in by_row.items():
        model, estimator = cells[0].model, cells[0].estimator
        settings[table][name] = estimator.get_params()
        is_joint = any(finished[cell].predicts_jointly for cell in cells)
        rows[table][name] = describe_model(model) | {
            "uses_target": model.marked or is_joint,
            "packages": package_digests(estimator),
            "files": model.source_files,
        }
    code_digests = "".join(sorted({cell.code_digest for cell in finished}))
    given = {k: v for k, v in vars(options).items() if k not in ("examples", "model_objects")}
    run = {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": {**given, "tables": list(tables), "models": settings},
        "versions": machines[0]["versions"],
        "code": hashlib.sha256(code_digests.encode()).hexdigest(),
        "data": next(iter(tables.values())),
        "tables": tables,
        "rows": rows,
        "hardware": machines[0]["hardware"],
        "kernels": {result.model: result.kernels for result in finished.values() if result.kernels},
        "notes": notes,
        "cells": [cell.file_name for cell in finished],
    }
    if options.scheduler is not None:
        run["workers"] = [{"address": m["address"], **m["hardware"]} for m in machines]
    return run


def describe_tables(dataset: str, cells: Iterable[Cell]) -> dict[str, dict[str, Any]]:
    """A description of each table and its data, from its first cell."""
    descriptions = {}
    for name, (cell, *_) in group_by(cells, lambda cell: cell.table.name).items():
        examples, table = cell.data.examples, cell.table
        assert examples.subjects is not None
        descriptions[name] = {
            "dataset": cell.data.dataset,
            "description": dataset_forms(table.dataset or dataset)[table.form].description,
            "fingerprint": cell.data.default_fingerprint or cell.data.fingerprint,
            "shape": examples.describe(),
            "channels": getattr(examples, "ch_names", None),
            "classes": encode_labels(examples.labels, len(examples))[0].tolist(),
            "subjects": natural_sort(np.unique(examples.subjects)),
            "design": describe_design(table),
        }
    return descriptions


def describe_design(table: Table) -> dict[str, Any]:
    return {field: getattr(table, field) for field in _DESIGN}


def describe_model(model: Model) -> dict[str, Any]:
    return {
        "description": model.description,
        "uses_target": model.marked,
        "uses_subjects": model.uses_subjects,
        "reconstructed_from": model.reconstructed_from,
        "search": list(model.search),
        "origin": model.origin,
    }


def recorded_tables(record: Record) -> list[Table]:
    """The tables as far as a report needs them. Their models have no estimators."""
    tables = []
    for name, table in record["tables"].items():
        models = [
            Model(
                model,
                None,
                row["description"],
                sees_target=row["uses_target"],
                search=dict.fromkeys(row["search"], ()),
                reconstructed_from=row["reconstructed_from"],
            )
            for model, row in record["rows"][name].items()
        ]
        tables.append(Table(name, models=models, **table["design"]))
    return tables
