"""Detecting the encoding of a text file."""

from functools import partial
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

HEAD_BYTES = 2**20  # bytes at the start of a file from which its format and layout are detected
SAVE_AS_CSV = "Save it as CSV in UTF-8, with a row for each sample and a column for each channel."

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]  # the last accepts any bytes


def _detect(content: bytes) -> CharsetMatch:
    # Scoring is off: it is made for prose, and takes a UTF-8 table with µV or − for Windows-1252.
    match = from_bytes(content, 1, 1, threshold=100, cp_isolation=_ENCODINGS).best()
    assert match is not None
    return match


def decode(content: bytes) -> str:
    return str(_detect(content))


def file_encoding(path: Path) -> str:
    """Detect the encoding from the first block of the file that is not ASCII."""
    with path.open("rb") as file:
        blocks = iter(partial(file.read, HEAD_BYTES), b"")
        block = next((block for block in blocks if not block.isascii()), b"")
    if len(block) == HEAD_BYTES:  # it may end in the middle of a multi-byte character
        block = block.rstrip(bytes(range(128, 256)))
    return _detect(block).encoding
