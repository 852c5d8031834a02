"""Working through several files: a bad one is reported, and the others are still done."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from physioprior._utils import console
from physioprior._utils.atomic import write_atomically
from physioprior._utils.console import say, say_notes, show_csv
from physioprior._utils.errors import TOO_LARGE, AlreadyReported, InputError, collect_warnings
from physioprior._utils.escaping import csv_lines

Result = TypeVar("Result")

_ROWS_AT_ONCE = 2**14


class FileLoop:
    """With ``prints_only``, the command names no output file, so it ends when its pipe closes."""

    def __init__(self, *, prints_only: bool = False) -> None:
        self._prints_only, self._failed = prints_only, False

    def each(
        self, paths: Sequence[Path], work: Callable[[Path], Result]
    ) -> Iterator[tuple[Path, Result]]:
        for path in dict.fromkeys(paths):
            if self._prints_only and console.stdout_error:
                return
            try:
                with collect_warnings() as notes:
                    result = work(path)
            except (InputError, MemoryError) as error:
                self._failed = True
                say(f"Error: {path}: {error if isinstance(error, InputError) else TOO_LARGE}")
            else:
                say_notes(notes)
                yield path, result

    def finish(self) -> None:
        """End the command with status 2 if a file was bad."""
        if self._failed:
            raise AlreadyReported


def _lines(probabilities: NDArray[np.float64]) -> list[str]:
    """Each row with eight decimals, which is several times faster digit by digit."""
    if not ((probabilities >= 0) & (probabilities < 2)).all():
        return [",".join(f"{p:.8f}" for p in row) + "\n" for row in probabilities]
    rest = np.rint(1e8 * probabilities.astype(float)).astype(np.uint32)
    text = np.full((*rest.shape, 11), ord(","), np.uint8)
    text[..., 1], text[:, -1, -1] = ord("."), ord("\n")
    for place in (*range(9, 1, -1), 0):
        higher = rest // 10
        text[..., place], rest = ord("0") + rest - 10 * higher, higher
    return text.tobytes().decode().splitlines(keepends=True)


class PredictionCsv:
    """Rows go to standard output as they come, or to ``path`` once all are there."""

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
        for first in range(0, len(labels) or 1, _ROWS_AT_ONCE):
            batch, start = slice(first, first + _ROWS_AT_ONCE), cells[file]
            columns = (
                onsets[batch].round(4).tolist(),
                labels[batch].tolist(),
                _lines(probabilities[batch]),
            )
            lines = (f"{start}{at},{cells[name]}{p}" for at, name, p in zip(*columns, strict=True))
            text, self._header = "".join([self._header, *lines]), ""
            if self._path is None:
                show_csv(text)
            else:
                self._content += text.encode()

    def close(self) -> None:
        """If no file could be read, an earlier output stays."""
        if self._path is not None and self._content:
            write_atomically(self._path, self._content)
