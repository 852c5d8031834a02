"""A file that is about to be read, and what a module in ``formats/`` declares to read it."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from physioprior.files.channels import Channel, Kind
from physioprior.files.containers.variables import Variables, read_variables
from physioprior.files.limits import check_values
from physioprior.files.text.layout import Layout, sniff
from physioprior.files.text.lines import HEAD, decode, first_lines, split_lines

TEXT = (".csv", ".tsv", ".txt", ".log")


@dataclass(frozen=True)
class Source:
    """``sfreq`` is the rate of a file that states none, and ``markers`` names where its events are.

    What several formats look at to recognise a file is read once.
    """

    path: Path
    sfreq: float | None = None
    markers: str | None = None

    @cached_property
    def head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(HEAD)

    @cached_property
    def lines(self) -> list[str]:
        """The first ones. They may name a person, so none is ever quoted."""
        return first_lines(self.head)

    @cached_property
    def layout(self) -> Layout:
        return sniff(self.lines)

    @cached_property
    def variables(self) -> Variables:
        return read_variables(self.path)

    def text(self) -> str:
        """All of it, with one kind of line ending."""
        check_values(self.path.stat().st_size)
        return "\n".join(split_lines(decode(self.path.read_bytes())))

    def find(self, pattern: str) -> re.Match[str] | None:
        """In the first of the top lines that has it, in any case."""
        found = (re.search(pattern, line[:5000], re.IGNORECASE) for line in self.lines[:60])
        return next(filter(None, found), None)

    def names_markers(self, name: str) -> bool:
        return self.markers is not None and self.markers.casefold() == name.strip().casefold()

    def with_markers(self, channels: Sequence[Channel]) -> list[Channel]:
        return [c.taken_as(Kind.MARKER) if self.names_markers(c.name) else c for c in channels]

    def note(self, text: str) -> None:
        warnings.warn(f"{self.path.name}: {text}", stacklevel=3)


@dataclass(frozen=True)
class Format:
    """``read`` gives a ``Recording``, and may assume one of ``suffixes``.

    A format with ``recognises`` gets the files for which that is true, and one without it the rest.
    """

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Source], Any]
    recognises: Callable[[Source], object] | None = None
