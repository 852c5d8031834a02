"""XML from a file, with no entity expanded and nothing fetched."""

from pathlib import Path
from typing import Any

from physioprior._utils.errors import InputError, import_extra
from physioprior.io.limits import check_values, reader_errors


def read_xml(path: Path) -> Any:
    check_values(4 * path.stat().st_size)  # a tree is larger than its text
    with reader_errors("XML"):
        return parse_xml(path.read_bytes())


def parse_xml(content: bytes | str) -> Any:
    """The root element."""
    tree = import_extra("defusedxml.ElementTree", "formats")
    try:
        return tree.fromstring(content)
    except import_extra("defusedxml", "formats").DefusedXmlException as error:
        raise InputError(
            "Its XML declares entities, which no recording needs and which are not expanded. "
            "Export it again."
        ) from error
