"""XML from a file, with no entity expanded and nothing fetched."""

from typing import Any

from physioprior.errors import InputError, import_extra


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
