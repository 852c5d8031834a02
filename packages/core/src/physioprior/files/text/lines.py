"""From a text file's bytes to its lines."""

import codecs

from physioprior.errors import InputError

HEAD = 2**20  # bytes that are looked at to tell a file's layout
LAYOUT = "Save it as CSV, with a row for each sample and a column for each channel."


def encoding_of(content: bytes) -> str:
    """``content`` may be just the start of a file."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:  # UTF-16 without its mark
        return "utf-16-le" if content[0] else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def decode(content: bytes) -> str:
    return content.decode(encoding_of(content), errors="replace")


def split_lines(text: str) -> list[str]:
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def first_lines(head: bytes) -> list[str]:
    """Without one that the end of ``head`` cuts short, unless it is the only long one."""
    text = decode(head)
    if "\0" in text:
        raise InputError(f"It is not text, whatever its name says. {LAYOUT}")
    lines = split_lines(text)
    return lines[:-1] if len(head) == HEAD and 4 * len(lines[-1]) < len(text) else lines
