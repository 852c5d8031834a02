"""Working through several files: a bad one is reported, and the others are still done."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from physioprior.atomic import check_writable, write_atomically
from physioprior.console import say, say_notes, show_csv
from physioprior.errors import AlreadyReported, InputError, collected_notes
from physioprior.safe_text import csv_lines

Result = TypeVar("Result")

_ROWS_AT_ONCE = 2**14
_TOO_LARGE = "It does not fit in memory. Export it in parts."
# The other files of a set are inputs too, though the command does not name them.
_RECORDINGS = (
    ".acq .atr .bdf .cnt .dat .dcm .easy .edf .eeg .fdt .fif .gdf .gz .hea .info .mat .npz .set "
    ".vhdr .vmrk .xdf channels.tsv events.tsv"
)


class FileLoop:
    _failed = False

    def each(
        self, paths: Sequence[Path], work: Callable[[Path], Result]
    ) -> Iterator[tuple[Path, Result]]:
        for path in dict.fromkeys(paths):
            try:
                with collected_notes() as notes:
                    result = work(path)
            except (InputError, MemoryError) as error:
                self._failed = True
                say(f"Error: {path}: {error if isinstance(error, InputError) else _TOO_LARGE}")
            else:
                say_notes(notes)
                yield path, result

    def finish(self) -> None:
        """End the command with status 2 if a file was bad."""
        if self._failed:
            raise AlreadyReported


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Before any work, so that neither an input nor the work is lost."""
    wanted = [path for path in outputs if path is not None]
    read = [path for path in inputs if path is not None and os.path.exists(path)]  # noqa: PTH110
    if len({os.path.realpath(path) for path in wanted}) < len(wanted):
        raise InputError("Two outputs would have the same path. Give each its own.")
    for path in wanted:
        check_writable(path.parent)
        if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
            continue
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file to write.")
        if any(map(path.samefile, read)) or path.name.lower().endswith(tuple(_RECORDINGS.split())):
            raise InputError(
                f"Writing {path} would replace an input or a recording. Choose another name."
            )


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
            own, start = slice(first, first + _ROWS_AT_ONCE), cells[file]
            columns = (
                onsets[own].round(4).tolist(),
                labels[own].tolist(),
                _lines(probabilities[own]),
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
