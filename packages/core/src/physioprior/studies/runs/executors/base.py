"""What the runner asks of an executor."""

from collections.abc import Generator, Sequence
from typing import Any, Protocol

from physioprior.evaluation.predictions import Predictions
from physioprior.studies.runs.cells import Cell, Failure

CellResults = Generator[tuple[Cell, Predictions | Failure], None, None]


class Executor(Protocol):
    def machines(self, device: str, packages: list[str]) -> list[dict[str, Any]]:
        """Each machine or worker, as ``provenance.machine`` describes it."""

    def n_workers(self, jobs: int) -> int:
        """How many cells run at once."""

    def run(self, cells: Sequence[Cell], jobs: int) -> CellResults:
        """Each cell with its result, in the order in which they finish."""

    def close(self) -> None: ...
