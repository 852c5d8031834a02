"""Checking the structure of a MAT file of version 5 to 7. SciPy crashes on a wrong tag."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from physioprior.io.limits import check_complete, check_value_count, damaged_file_error

_HEADER_BYTES = 128
# Data types of an element
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # numbers and text
# Classes of a matrix, and its flag for complex numbers
_CELL, _SPARSE, _OPAQUE = 1, 5, 17
_PLAIN_CLASSES = range(4, 16)  # which hold numbers or text, and no other matrices
_COMPLEX = 0x800


def check_mat(path: Path) -> None:
    """Refuse a damaged or oversized file. Versions 4 and 7.3 have other structures, and pass."""
    with path.open("rb") as file:
        header, size = file.read(_HEADER_BYTES), path.stat().st_size
        byte_order = "<" if header[126:] == b"IM" else ">"
        if 0 in header[:4] or struct.unpack_from(f"{byte_order}H", header, 124)[0] >> 8 != 1:
            return
        n_values = 0
        while tag := file.read(8):
            data_type, length = struct.unpack(f"{byte_order}II", tag)
            check_complete(size, file.tell() + length)
            content = file.read(length)
            if data_type == _COMPRESSED:
                stream = zlib.decompressobj()
                data_type, length = struct.unpack(f"{byte_order}II", stream.decompress(content, 8))
                check_value_count(n_values + length / 8)
                content = stream.decompress(stream.unconsumed_tail, length or 1)
            if data_type != _MATRIX:
                raise damaged_file_error("MAT")
            n_values += _count_values(memoryview(content), byte_order)
            check_value_count(n_values)


def _count_values(matrix: memoryview, byte_order: str) -> int:
    """Check a matrix and those inside it. Its first elements are its flags, shape and name."""
    elements = list(_split_elements(matrix, byte_order))
    if not elements:
        return 0
    if len(elements) < 3 or len(elements[0][1]) != 8:
        raise damaged_file_error("MAT")
    (flags,) = struct.unpack_from(f"{byte_order}I", elements[0][1])
    matrix_class = flags & 0xFF
    nested = [content for data_type, content in elements if data_type == _MATRIX]
    shape = () if matrix_class == _OPAQUE else struct.iter_unpack(f"{byte_order}i", elements[1][1])
    n_values = 0 if matrix_class == _SPARSE else math.prod(abs(size) for (size,) in shape)
    check_value_count(n_values)
    if matrix_class in _PLAIN_CLASSES:
        n_needed = 4 + 2 * (matrix_class == _SPARSE) + bool(flags & _COMPLEX)
        is_damaged = bool(nested) or len(elements) < n_needed
    else:  # a cell array has a matrix for each entry, and so has a struct array with any fields
        is_damaged = (matrix_class == _CELL or bool(nested)) and n_values > len(nested)
    if is_damaged:
        raise damaged_file_error("MAT")
    return n_values + sum(_count_values(content, byte_order) for content in nested)


def _split_elements(content: memoryview, byte_order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield each element's data type and bytes."""
    offset = 0
    while offset < len(content):
        data_type, length = struct.unpack_from(f"{byte_order}II", content, offset)
        start, end = offset + 8, offset + 8 + length + -length % 8  # padded to eight bytes
        if data_type >> 16:  # the small format: the tag and up to four bytes of data share eight
            length, data_type = divmod(data_type, 2**16)
            start, end = offset + 4, offset + 8
        if data_type not in {*_PLAIN_TYPES, _MATRIX} or start + length > min(len(content), end):
            raise damaged_file_error("MAT")
        yield data_type, content[start : start + length]
        offset = end
