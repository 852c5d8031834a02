"""The variables of a MAT, NPZ or NPY file, read once their claimed sizes are checked."""

import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, import_extra
from physioprior.io.annotations.events import code_name
from physioprior.io.containers.mat_elements import check_mat
from physioprior.io.limits import check_values, reader_errors


class Variables:
    """``content`` is as the file nests it. ``arrays`` has the fields of its structs too."""

    def __init__(self, content: Mapping[str, Any]) -> None:
        self.content = content
        self.arrays = dict(_flattened(content))
        self._spellings = {normalise_name(name): name for name in self.arrays}

    def name_of(self, names: Sequence[str]) -> str | None:
        """The file's own spelling of the first of these that it has."""
        return next(
            filter(None, (self._spellings.get(normalise_name(name)) for name in names)), None
        )

    def first(self, *names: str) -> NDArray[Any] | None:
        name = self.name_of(names)
        return None if name is None else self.arrays[name]

    def texts(self, *names: str) -> list[str] | None:
        values = self.first(*names)
        return None if values is None or not values.size else [code_name(v) for v in values.ravel()]

    def number(self, *names: str) -> float | None:
        if (values := self.first(*names)) is None:
            return None
        if values.size != 1 or not is_numeric(values):
            raise InputError(f"Its {self.name_of(names)} is not one number. Save it as one.")
        return float(values.item())


def normalise_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def is_numeric(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "fiu"


def read_variables(path: Path) -> Variables:
    with reader_errors(suffix := path.suffix[1:].upper()):
        if suffix == "NPZ":
            return Variables(_read_npz(path))
        if suffix == "NPY":
            array = _read_npy(path.open("rb"))
            return Variables({n: array[n] for n in array.dtype.names or ()} or {"data": array})
        return Variables(read_mat(path))


def _read_npz(path: Path) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            n_held = sum(_count(array.shape, array.dtype) for array in arrays.values())
            arrays[name.removesuffix(".npy")] = _read_npy(archive.open(name), n_held)
    return arrays


def _count(shape: Sequence[int], kind: np.dtype[Any]) -> int:
    """Of values; a long string counts as several."""
    return math.prod(shape) * max(kind.itemsize // 8, 1)


def _read_npy(file: IO[bytes], n_held: int = 0) -> NDArray[Any]:
    with file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        shape, _, kind = getattr(np.lib.format, f"read_array_header_{2 - is_first_version}_0")(file)
        check_values(n_held + _count(shape, kind))
        if kind.hasobject:
            raise InputError(
                "It holds a pickled array, and reading that could run code. Save text with "
                "dtype=str."
            )
        file.seek(0)
        return np.lib.format.read_array(file)


def read_mat(path: Path, names: Sequence[str] | None = None) -> dict[str, Any]:
    from scipy.io import whosmat

    pymatreader = import_extra("pymatreader", "formats")  # it imports h5py, for MATLAB 7.3
    check_mat(path)
    try:
        check_values(sum(math.prod(shape) for _, shape, _ in whosmat(path)))
    except NotImplementedError:
        import h5py

        sizes: list[int] = []
        with h5py.File(path) as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
        check_values(sum(sizes))
    return pymatreader.read_mat(path, variable_names=names)


def _flattened(content: Mapping[str, Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Outer variables come last, and so win over fields of the same name."""
    for value in content.values():
        if isinstance(value, dict):
            yield from _flattened(value)
    for name, value in content.items():
        if not (isinstance(value, dict) or name.startswith("__")):
            try:
                yield name, np.asarray(value)
            except ValueError:  # cells of unequal size
                continue
