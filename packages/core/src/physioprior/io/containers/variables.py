"""The variables of a MAT, NPZ or NPY file, whose sizes are checked before they are read."""

import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, import_extra
from physioprior.io.annotations.events import code_name
from physioprior.io.containers.mat_elements import check_mat
from physioprior.io.limits import check_value_count, reader_errors


class Variables:
    """A file's variables, which are looked up without regard to case and underscores.

    ``content`` is nested as in the file. ``arrays`` is flat, and includes the fields of structs.
    """

    def __init__(self, content: Mapping[str, Any]) -> None:
        self.content = content
        self.arrays = dict(_flatten(content))
        self._spellings = {normalise_name(name): name for name in self.arrays}

    def find_name(self, *names: str) -> str | None:
        """Return the file's own spelling of the first of these variables that it has."""
        spellings = (self._spellings.get(normalise_name(name)) for name in names)
        return next(filter(None, spellings), None)

    def first(self, *names: str) -> NDArray[Any] | None:
        name = self.find_name(*names)
        return None if name is None else self.arrays[name]

    def texts(self, *names: str) -> list[str] | None:
        values = self.first(*names)
        return None if values is None or not values.size else [code_name(v) for v in values.ravel()]

    def number(self, *names: str) -> float | None:
        if (values := self.first(*names)) is None:
            return None
        if values.size != 1 or not is_numeric(values):
            raise InputError(f"Its {self.find_name(*names)} is not one number. Save it as one.")
        return float(values.item())


def normalise_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def is_numeric(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "fiu"


def read_variables(path: Path) -> Variables:
    suffix = path.suffix[1:].upper()
    with reader_errors(suffix):
        if suffix == "NPZ":
            return Variables(_read_npz(path))
        if suffix == "NPY":
            array = _read_npy(path.open("rb"))
            fields = {name: array[name] for name in array.dtype.names or ()}
            return Variables(fields or {"data": array})
        return Variables(read_mat(path))


def _read_npz(path: Path) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            n_loaded = sum(_count_values(array.shape, array.dtype) for array in arrays.values())
            arrays[name.removesuffix(".npy")] = _read_npy(archive.open(name), n_loaded)
    return arrays


def _count_values(shape: Sequence[int], dtype: np.dtype[Any]) -> int:
    """A long string counts as several values."""
    return math.prod(shape) * max(dtype.itemsize // 8, 1)


def _read_npy(file: IO[bytes], n_loaded: int = 0) -> NDArray[Any]:
    """``n_loaded`` values from the same archive are in memory already."""
    with file:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        check_value_count(n_loaded + _count_values(shape, dtype))
        if dtype.hasobject:
            raise InputError(
                "It holds a pickled array, and reading that could run code. Save text with "
                "dtype=str."
            )
        file.seek(0)
        return npy.read_array(file)


def read_mat(path: Path, names: Sequence[str] | None = None) -> dict[str, Any]:
    from scipy.io import whosmat

    pymatreader = import_extra("pymatreader", "formats")  # it imports h5py, for MATLAB 7.3
    check_mat(path)
    try:
        check_value_count(sum(math.prod(shape) for _, shape, _ in whosmat(path)))
    except NotImplementedError:  # version 7.3, which is HDF5
        import h5py

        sizes: list[int] = []
        with h5py.File(path) as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
        check_value_count(sum(sizes))
    return pymatreader.read_mat(path, variable_names=names)


def _flatten(content: Mapping[str, Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Outer variables come last, and so win over fields of the same name."""
    for value in content.values():
        if isinstance(value, dict):
            yield from _flatten(value)
    for name, value in content.items():
        if not (isinstance(value, dict) or name.startswith("__")):
            with suppress(ValueError):  # cells of unequal size
                yield name, np.asarray(value)
