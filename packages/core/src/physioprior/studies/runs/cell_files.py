"""Reading and writing a cell's file in a result folder."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from physioprior._utils.atomic import write_atomically
from physioprior.evaluation.predictions import Predictions

FORMAT_VERSION = 1  # of a result folder


def write_predictions(cell: Predictions, path: Path) -> None:
    content = {"format_version": FORMAT_VERSION, **vars(cell)}
    write_atomically(path, _as_json(content | {"sha256": _checksum(content)}))


def read_predictions(path: Path) -> Predictions | None:
    """The file's content, or None if it is absent, damaged or of another format."""
    try:
        content = json.loads(path.read_bytes())
        is_intact = content.pop("sha256", None) in (None, _checksum(content))
        if not is_intact or content.pop("format_version") != FORMAT_VERSION:
            return None
        for name in ("trials", "labels", "subjects", "by_epoch"):
            content[name] = None if content.get(name) is None else np.array(content[name])
        by_condition = content["probabilities"].items()
        content["probabilities"] = {name: np.array(rows, float) for name, rows in by_condition}
        cell = Predictions(**content)
        shapes = {rows.shape for rows in cell.probabilities.values()}
        return cell if shapes == {(len(cell.labels), len(cell.classes))} else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def _as_json(content: dict[str, Any]) -> str:
    return json.dumps(content, default=lambda array: array.tolist(), separators=(",", ":"))


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(_as_json(content).encode()).hexdigest()
