"""``Source``, a file to be read, and ``Format``, which a module in ``formats/`` declares."""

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
from physioprior.io.companions import find_ignoring_case
from physioprior.io.containers.variables import Variables, read_variables
from physioprior.io.limits import COPY_AGAIN, check_value_count, parse_xml, reader_errors
from physioprior.io.text.encoding import HEAD_BYTES, SAVE_AS_CSV, file_encoding
from physioprior.io.text.layout import Layout, sniff

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".log")


@dataclass(frozen=True)
class Source:
    """A file and the user's options for it.

    What the formats inspect to recognise their files is read once, and cached.
    """

    path: Path
    sfreq: float | None = None  # from --sfreq
    markers: str | None = None  # from --markers: names of event sources, separated by commas
    refuse_truncated: bool = False  # for the files of a published data set
    origin: "Source | None" = None  # what it was made from, if ``path`` is a temporary file

    @property
    def paths(self) -> list[Path]:
        """The chain of files, from the one that is read to the one that the user named."""
        return [self.path, *(self.origin.paths if self.origin else ())]

    def in_temporary_folder(self, name: str) -> Self:
        """Return a source for a file that the caller then writes.

        The folder is deleted when the result, and all that refers to it, is garbage collected.
        """
        origin, folder = replace(self), tempfile.mkdtemp()
        weakref.finalize(origin, shutil.rmtree, folder, ignore_errors=True)
        return replace(self, path=Path(folder, name), origin=origin)

    def find_companion(self, ending: str) -> Path | None:
        """Find the companion file whose name has ``ending`` in place of this file's suffix."""
        name = self.path.stem + ending
        candidates = (find_ignoring_case(path.with_name(name)) for path in self.paths)
        return next(filter(None, candidates), None)

    @cached_property
    def head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(HEAD_BYTES)

    @cached_property
    def _encoding(self) -> str:
        return file_encoding(self.path)

    def open_text(self) -> TextIO:
        return self.path.open(encoding=self._encoding, errors="replace")

    @cached_property
    def lines(self) -> list[str]:
        """The first lines of the file. They may name a person: never quote them in a message."""
        with self.open_text() as file:
            text = file.read(HEAD_BYTES).removeprefix("\ufeff")
        if "\0" in text:
            raise InputError(f"It is not text, or lacks UTF-16's byte-order mark. {SAVE_AS_CSV}")
        lines = text.split("\n")
        # An incomplete last line is dropped, unless it is long: it may be the only row of samples.
        is_incomplete = len(text) >= HEAD_BYTES - 1
        return lines[:-1] if is_incomplete and 4 * len(lines[-1]) < len(text) else lines

    def read_text(self) -> str:
        check_value_count(self.path.stat().st_size)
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
        check_value_count(4 * self.path.stat().st_size)  # a tree is larger than its text
        with reader_errors("XML"):
            return parse_xml(self.path.read_bytes())

    def search_header(self, pattern: str) -> re.Match[str] | None:
        """Return the first match in the top 60 lines, ignoring case."""
        matches = (re.search(pattern, line[:5000], re.IGNORECASE) for line in self.lines[:60])
        return next(filter(None, matches), None)

    def is_in_markers(self, name: str) -> bool:
        """Whether --markers names this channel, column or other source of events."""
        wanted = (self.markers or "").casefold()
        return bool(wanted) and name.strip().casefold() in (wanted, *re.split(r"\s*,\s*", wanted))

    def with_markers(self, channels: Sequence[Channel]) -> list[Channel]:
        """Give the type ``MARKER`` to the channels that --markers names."""
        return [
            channel.with_type(ChannelType.MARKER) if self.is_in_markers(channel.name) else channel
            for channel in channels
        ]

    def note(self, text: str, category: type[Warning] = UserWarning) -> None:
        """Warn, with the name of the user's file before the text."""
        warnings.warn(f"{self.paths[-1].name}: {text}", category, stacklevel=3)

    def report_truncated(self, evidence: str) -> None:
        """Warn, or refuse. A recorder that crashed leaves a file whose start is still valid."""
        if self.refuse_truncated:
            raise InputError(f"The file is truncated: {evidence}. {COPY_AGAIN}")
        self.note(f"it is truncated: {evidence}. The intact part is read.", TruncatedFileWarning)


@dataclass(frozen=True)
class Format:
    """A file format. ``read`` gets only files with one of ``suffixes``, and gives a ``Recording``.

    Where formats share a suffix, each takes the files for which its ``recognises`` is true. The one
    without ``recognises`` takes the rest.
    """

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Source], Any]
    recognises: Callable[[Source], object] | None = None


def text_format(name: str, read: Callable[[Source], Any], *patterns: str) -> Format:
    """A text format that is recognised by its header, which must match all ``patterns``."""
    return Format(name, TEXT_SUFFIXES, read, lambda s: all(map(s.search_header, patterns)))
