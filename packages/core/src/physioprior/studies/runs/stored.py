"""Reading a result folder: its run.json, and the cells that its tables were computed from."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from physioprior._utils.errors import InputError, format_list
from physioprior.evaluation.predictions import Predictions
from physioprior.studies.runs.cell_files import FORMAT_VERSION, read_predictions

Record = dict[str, Any]  # the content of run.json

_REQUIRED_KEYS = {"format_version", "study", "settings", "data", "cells"}


def read_record(folder: Path) -> Record | None:
    """None if run.json is absent or damaged, or is some other program's."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and record.keys() >= _REQUIRED_KEYS else None


@dataclass(frozen=True)
class ResultFolder:
    path: Path
    record: Record
    cells: list[Predictions]

    @classmethod
    def read(cls, path: Path) -> Self:
        if (record := read_record(path)) is None:
            problem = "has no run.json of a finished run" if path.is_dir() else "is not a folder"
            raise InputError(f"{path} {problem}. Name a folder that bench or reproduce wrote.")
        if record["format_version"] != FORMAT_VERSION:
            raise InputError(f"{path} has format {record['format_version']}. Upgrade physioprior.")
        cells = {name: read_predictions(path / "predictions" / name) for name in record["cells"]}
        if damaged := [name for name, cell in cells.items() if cell is None]:
            raise InputError(
                f"In {path / 'predictions'}, these files are missing or damaged: "
                f"{format_list(damaged, 3)}. Copy the whole folder, or repeat its command."
            )
        return cls(path, record, [cell for cell in cells.values() if cell])
