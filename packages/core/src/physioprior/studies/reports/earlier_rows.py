"""Keeping the rows that a result folder already has, when a run adds other models."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from physioprior._utils.errors import InputError, format_list
from physioprior.evaluation.predictions import Predictions
from physioprior.studies.declarations import Study
from physioprior.studies.runs.cells import Cell
from physioprior.studies.runs.provenance import file_digest, package_digest
from physioprior.studies.runs.stored import Record, ResultFolder, read_record

_SHARED_SETTINGS = (
    "budget", "trials", "seed", "seeds", "protocol", "test_sessions", "shuffled_labels"
)  # fmt: skip
_RUN_KEYS = ("command", "finished", "versions", "hardware")

RowKey = tuple[str, str]  # the table and the model


def add_earlier_rows(
    study: Study, out: Path, run: Record, results: Sequence[Predictions], planned: Iterable[Cell]
) -> tuple[Record, list[Predictions], list[str]]:
    """The record and the cells of the run together with those rows, and notes on them.

    A model that this run has `planned` never keeps its earlier row, even if it has failed now.
    """
    record = read_record(out)
    if record is None or "rows" not in record or record["study"] != run["study"]:
        return run, list(results), []
    replaced = {
        (c.table.name, key) for c in planned for key in (c.model.name, c.model.origin) if key
    }
    others = {
        (table, name): row
        for table, rows in record["rows"].items()
        for name, row in rows.items()
        if replaced.isdisjoint([(table, name), (table, row["origin"])])
    }
    if not others:
        return run, list(results), []
    try:
        _check_same_study(record, json.loads(json.dumps(run, default=str)))
        earlier = ResultFolder.read(out)
    except InputError as error:
        return run, list(results), [f"The folder's earlier rows are not added: {error}"]

    kept = [key for key, row in others.items() if _is_current(row)]
    notes = []
    if stale := dict.fromkeys(name for table, name in others if (table, name) not in kept):
        notes.append(
            f"The earlier rows of {format_list(stale)} are left out, since their code has changed. "
            "Name them in --models to run them again."
        )
    if not kept:
        return run, list(results), notes
    names = dict.fromkeys(name for _, name in kept)
    notes.append(f"Kept from earlier runs in this folder: {format_list(names)}.")
    return *_merge(study, run, results, earlier, kept), notes


def _check_same_study(earlier: Record, run: Record) -> None:
    before, now = earlier["settings"], run["settings"]
    if changed := [
        f"--{key}".replace("_", "-") for key in _SHARED_SETTINGS if before[key] != now[key]
    ]:
        raise InputError(f"their run had another {format_list(changed)}.")
    old, new = ({k: t["fingerprint"] for k, t in r["tables"].items()} for r in (earlier, run))
    shares_data = not set(old.values()).isdisjoint(new.values())
    if not shares_data or any(old[name] != new[name] for name in old.keys() & new.keys()):
        raise InputError("they are of other data.")


def _is_current(row: Mapping[str, Any]) -> bool:
    """Whether the row's code is unchanged. A file that has been moved away counts as unchanged."""
    for path, digest in row["files"].items():
        with suppress(OSError):
            if file_digest(Path(path)) != digest:
                return False
    return all(package_digest(name) == digest for name, digest in row["packages"].items())


def _merge(
    study: Study,
    run: Record,
    results: Sequence[Predictions],
    earlier: ResultFolder,
    kept: list[RowKey],
) -> tuple[Record, list[Predictions]]:
    record = earlier.record
    source_of = dict.fromkeys(kept, record)
    source_of |= {(table, name): run for table, rows in run["rows"].items() for name in rows}
    # The study's own order, and then that in which the rows came, so that a repeat changes nothing.
    declared = [(table.name, model.name) for table in study.tables for model in table.models]
    stored = [(table, name) for table, rows in record["rows"].items() for name in rows]
    order = [key for key in dict.fromkeys([*declared, *stored, *source_of]) if key in source_of]

    tables: dict[str, Any] = {}
    rows: dict[str, dict[str, Any]] = {}
    settings: dict[str, dict[str, Any]] = {}
    for table, name in order:
        source = source_of[table, name]
        tables[table] = run["tables"].get(table) or record["tables"][table]
        rows.setdefault(table, {})[name] = source["rows"][table][name]
        settings.setdefault(table, {})[name] = source["settings"]["models"][table][name]

    old_cells = zip(record["cells"], earlier.cells, strict=True)
    files = [(file, cell) for file, cell in old_cells if (cell.table, cell.model) in kept]
    files += zip(run["cells"], results, strict=True)
    files.sort(key=lambda pair: order.index((pair[1].table, pair[1].model)))
    merged = run | {
        "settings": run["settings"] | {"tables": list(tables), "models": settings},
        "data": next(iter(tables.values())),
        "tables": tables,
        "rows": rows,
        "kernels": {cell.model: cell.kernels for _, cell in files if cell.kernels},
        "cells": [file for file, _ in files],
        "earlier_runs": [*record.get("earlier_runs", ()), {key: record[key] for key in _RUN_KEYS}],
    }
    return merged, [cell for _, cell in files]
