"""A file that is about to be read, and what a module in ``formats/`` declares to read it."""

import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TextIO

from physioprior._utils.errors import InputError, TruncatedFileWarning
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.companions import companion
from physioprior.io.containers.safe_xml import read_xml
from physioprior.io.containers.variables import Variables, read_variables
from physioprior.io.limits import AGAIN, check_values
from physioprior.io.text.layout import Layout, sniff
from physioprior.io.text.lines import HEAD, LAYOUT, file_encoding

TEXT = (".csv", ".tsv", ".txt", ".log")


@dataclass(frozen=True)
class Source:
    """``sfreq`` and ``markers`` are the user's. What recognises a format is read only once."""

    path: Path
    sfreq: float | None = None
    markers: str | None = None
    must_be_whole: bool = False  # as a published data set's files must
    origin: "Source | None" = None  # the user's file, if ``path`` is in a temporary folder

    @property
    def paths(self) -> list[Path]:
        """From the file that is read to the one that the user named."""
        return [self.path, *(self.origin.paths if self.origin else ())]

    def in_temporary_folder(self, name: str) -> Self:
        """For a file that is yet to be written. The folder lasts as long as what is read of it."""
        origin, folder = replace(self), tempfile.mkdtemp()
        weakref.finalize(origin, shutil.rmtree, folder, ignore_errors=True)
        return replace(self, path=Path(folder, name), origin=origin)

    def beside(self, ending: str) -> Path | None:
        """The companion file that has this in place of the suffix."""
        found = (companion(path.with_name(self.path.stem + ending)) for path in self.paths)
        return next(filter(None, found), None)

    @cached_property
    def head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(HEAD)

    @cached_property
    def _encoding(self) -> str:
        return file_encoding(self.path)

    def open_text(self) -> TextIO:
        return self.path.open(encoding=self._encoding, errors="replace")

    @cached_property
    def lines(self) -> list[str]:
        """The first ones. They may name a person, so none is ever quoted."""
        with self.open_text() as file:
            text = file.read(HEAD).removeprefix("\ufeff")
        if "\0" in text:
            raise InputError(f"It is not text, or lacks UTF-16's byte-order mark. {LAYOUT}")
        lines = text.split("\n")  # the last is cut short, but may be the only long one
        return lines[:-1] if len(text) >= HEAD - 1 and 4 * len(lines[-1]) < len(text) else lines

    def text(self) -> str:
        check_values(self.path.stat().st_size)
        with self.open_text() as file:
            return file.read().removeprefix("\ufeff")

    @cached_property
    def layout(self) -> Layout:
        return sniff(self.lines)

    @cached_property
    def variables(self) -> Variables:
        return read_variables(self.path)

    @cached_property
    def xml(self) -> Any:
        return read_xml(self.path)

    def find(self, pattern: str) -> re.Match[str] | None:
        """In the first of the top lines that has it, in any case."""
        found = (re.search(pattern, line[:5000], re.IGNORECASE) for line in self.lines[:60])
        return next(filter(None, found), None)

    def names_markers(self, name: str) -> bool:
        wanted = (self.markers or "").casefold()
        return bool(wanted) and name.strip().casefold() in (wanted, *re.split(r"\s*,\s*", wanted))

    def with_markers(self, channels: Sequence[Channel]) -> list[Channel]:
        return [
            c.taken_as(ChannelType.MARKER) if self.names_markers(c.name) else c for c in channels
        ]

    def note(self, text: str, category: type[Warning] = UserWarning) -> None:
        warnings.warn(f"{self.paths[-1].name}: {text}", category, stacklevel=3)

    def truncated(self, evidence: str) -> None:
        """A recorder that crashed leaves a file whose start is sound."""
        if self.must_be_whole:
            raise InputError(f"The file is truncated: {evidence}. {AGAIN}")
        self.note(f"it is truncated: {evidence}. The intact part is read.", TruncatedFileWarning)


@dataclass(frozen=True)
class Format:
    """``read`` gives a ``Recording``, and may assume one of ``suffixes``.

    A format with ``recognises`` gets the files for which that is true, and one without it the rest.
    """

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Source], Any]
    recognises: Callable[[Source], object] | None = None
