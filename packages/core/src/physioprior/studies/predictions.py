"""What one cell leaves behind, and its file. Every score is computed from these."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior.atomic import write_atomically

FORMAT_VERSION = 1  # of a result folder


@dataclass(frozen=True)
class Predictions:
    key: str  # digest of everything that the predictions depend on
    table: str
    dataset: str
    protocol: str
    model: str
    subject: str
    fold: int
    seed: int
    n_train: int
    seconds: float  # to fit and predict, on one core
    trials: list[int]  # the test trials' rows in the data set
    labels: list[str]  # their true classes
    classes: list[str]
    probabilities: dict[str, list[list[float]]]  # condition → (test trials, classes)
    history: list[dict[str, float]]
    kernels: dict[str, str]
    notes: list[str]

    def outcome(self, condition: str) -> tuple[NDArray[Any], NDArray[Any]]:
        """The true and the predicted labels."""
        best = np.argmax(self.probabilities[condition], axis=1)
        return np.array(self.labels), np.array(self.classes)[best]

    def write(self, path: Path) -> None:
        write_atomically(path, json.dumps({"format_version": FORMAT_VERSION, **vars(self)}))

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """The file's content, or None if it is absent, damaged or of another format."""
        try:
            content = json.loads(path.read_bytes())
            if content.pop("format_version") != FORMAT_VERSION:
                return None
            cell = cls(**content)
            shapes = {np.shape(rows) for rows in cell.probabilities.values()}
            return cell if shapes == {(len(cell.labels), len(cell.classes))} else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None
