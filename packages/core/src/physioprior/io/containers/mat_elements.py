"""Checking how a MAT file of version 5 to 7 is built. SciPy's reader crashes on a wrong tag."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from physioprior.io.limits import check_values, check_whole, damaged_file_error

_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of numbers and text
_CELL, _SPARSE, _OPAQUE = 1, 5, 17  # classes of matrix; those from 4 to 15 hold plain elements
_COMPLEX = 0x800


def check_mat(path: Path) -> None:
    """Versions 4 and 7.3 are built otherwise, and pass."""
    with path.open("rb") as file:
        header, size = file.read(_HEADER), path.stat().st_size
        order = "<" if header[126:] == b"IM" else ">"
        if 0 in header[:4] or struct.unpack_from(f"{order}H", header, 124)[0] >> 8 != 1:
            return
        values = 0
        while tag := file.read(8):
            kind, length = struct.unpack(f"{order}II", tag)
            check_whole(size, file.tell() + length)
            content = file.read(length)
            if kind == _COMPRESSED:
                inflating = zlib.decompressobj()
                kind, length = struct.unpack(f"{order}II", inflating.decompress(content, 8))
                check_values(values + length / 8)
                content = inflating.decompress(inflating.unconsumed_tail, length or 1)
            if kind != _MATRIX:
                raise damaged_file_error("MAT")
            check_values(values := values + _values_in(memoryview(content), order))


def _values_in(matrix: memoryview, order: str) -> int:
    parts = list(_elements(matrix, order))
    if not parts:
        return 0
    if len(parts) < 3 or len(parts[0][1]) != 8:
        raise damaged_file_error("MAT")
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind, nested = flags & 0xFF, [content for tag, content in parts if tag == _MATRIX]
    shape = () if kind == _OPAQUE else struct.iter_unpack(f"{order}i", parts[1][1])
    count = 0 if kind == _SPARSE else math.prod(abs(size) for (size,) in shape)
    check_values(count)
    needed = 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
    is_plain = 4 <= kind <= 15
    if (is_plain and (nested or len(parts) < needed)) or (kind == _CELL and count > len(nested)):
        raise damaged_file_error("MAT")
    if not is_plain and nested and count > len(nested):  # a struct has its fields for each
        raise damaged_file_error("MAT")
    return count + sum(_values_in(content, order) for content in nested)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    place = 0
    while place < len(content):
        tag, length = struct.unpack_from(f"{order}II", content, place)
        start, following = place + 8, place + 8 + length + -length % 8
        if tag >> 16:  # up to four bytes share the tag's eight
            tag, length, start, following = tag & 0xFFFF, tag >> 16, place + 4, place + 8
        if tag not in {*_PLAIN, _MATRIX} or start + length > min(len(content), following):
            raise damaged_file_error("MAT")
        yield tag, content[start : start + length]
        place = following
