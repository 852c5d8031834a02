"""Processing several files, where a bad one does not stop the others, and their CSV output."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from physioprior._utils import console
from physioprior._utils.atomic import write_atomically
from physioprior._utils.console import log, log_notes, show_csv
from physioprior._utils.errors import (
    OUT_OF_MEMORY_MESSAGE,
    AlreadyReported,
    InputError,
    collect_warnings,
)
from physioprior._utils.escaping import csv_lines

Result = TypeVar("Result")

_ROWS_PER_BATCH = 2**14


class FileLoop:
    """With ``prints_only``, the command writes no file, so it stops when its pipe closes."""

    def __init__(self, *, prints_only: bool = False) -> None:
        self._prints_only, self._failed = prints_only, False

    def process(
        self, paths: Sequence[Path], work: Callable[[Path], Result]
    ) -> Iterator[tuple[Path, Result]]:
        """Yield each path with the result of ``work``, and print its warnings or its error."""
        for path in dict.fromkeys(paths):
            if self._prints_only and console.stdout_error:
                return
            try:
                with collect_warnings() as notes:
                    result = work(path)
            except (InputError, MemoryError) as error:
                self._failed = True
                log(
                    f"Error: {path}: "
                    f"{error if isinstance(error, InputError) else OUT_OF_MEMORY_MESSAGE}"
                )
            else:
                log_notes(notes)
                yield path, result

    def finish(self) -> None:
        """End the command with status 2 if a file was bad."""
        if self._failed:
            raise AlreadyReported


def probability_cells(probabilities: NDArray[np.float64]) -> list[str]:
    """A withheld decision has NaN, and gets empty cells."""
    return ["" if math.isnan(p) else f"{p:.8f}" for p in probabilities.tolist()]


def _format_rows(probabilities: NDArray[np.float64]) -> list[str]:
    """Format each row with eight decimals. Array arithmetic is several times faster than format."""
    if not ((probabilities >= 0) & (probabilities < 2)).all():
        return [",".join(probability_cells(row)) + "\n" for row in probabilities]
    digits = np.rint(1e8 * probabilities.astype(float)).astype(np.uint32)
    # Each value takes 11 bytes: a digit, the point, eight decimals, and a comma or a newline.
    text = np.full((*digits.shape, 11), ord(","), np.uint8)
    text[..., 1], text[:, -1, -1] = ord("."), ord("\n")
    for column in (*range(9, 1, -1), 0):
        quotient = digits // 10
        text[..., column], digits = ord("0") + digits - 10 * quotient, quotient
    return text.tobytes().decode().splitlines(keepends=True)


class PredictionCsv:
    """Writes rows to standard output as they come, or to ``path`` at the end."""

    def __init__(self, path: Path | None, classes: NDArray[Any]) -> None:
        self._path, self._content = path, bytearray()
        self._header = csv_lines([["file", "onset_s", "label", *(f"p_{name}" for name in classes)]])

    def add(
        self,
        file: Path,
        onsets: NDArray[np.float64],
        labels: NDArray[Any],
        probabilities: NDArray[np.float64],
    ) -> None:
        # Only names need escaping, and a day of ECG has a million numbers.
        cells = {name: csv_lines([[str(name), 0]])[:-2] for name in {file, *labels.tolist()}}
        file_cell = cells[file]  # each cell ends in its comma
        for first in range(0, len(labels) or 1, _ROWS_PER_BATCH):
            batch = slice(first, first + _ROWS_PER_BATCH)
            times, names = onsets[batch].round(4).tolist(), labels[batch].tolist()
            rows = zip(times, names, _format_rows(probabilities[batch]), strict=True)
            lines = (f"{file_cell}{time},{cells[name]}{values}" for time, name, values in rows)
            text, self._header = "".join([self._header, *lines]), ""
            if self._path is None:
                show_csv(text)
            else:
                self._content += text.encode()

    def close(self) -> None:
        """Write the file. If no input could be read, an earlier output is left as it is."""
        if self._path is not None and self._content:
            write_atomically(self._path, self._content)
