"""From a text file's bytes to its lines."""

from functools import partial
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

HEAD = 2**20  # bytes that are looked at to tell a file's layout
LAYOUT = "Save it as CSV in UTF-8, with a row for each sample and a column for each channel."

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]  # the last takes any bytes


def _match(content: bytes) -> CharsetMatch:
    # Scoring is off: it is made for prose, and takes a UTF-8 table with µV or − for Windows-1252.
    match = from_bytes(content, 1, 1, threshold=100, cp_isolation=_ENCODINGS).best()
    assert match is not None
    return match


def decode(content: bytes) -> str:
    return str(_match(content))


def file_encoding(path: Path) -> str:
    """From the first block that is not ASCII, without a character that its end cuts in two."""
    with path.open("rb") as file:
        block = next((b for b in iter(partial(file.read, HEAD), b"") if not b.isascii()), b"")
    return _match(block.rstrip(bytes(range(128, 256)) * (len(block) == HEAD))).encoding
