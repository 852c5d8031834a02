"""From an archive, a workbook or a crashed logger's text to a file that a format can read."""

import gzip
import mmap
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from physioprior._utils.errors import InputError
from physioprior.io.bids import files_under
from physioprior.io.companions import companion, wfdb_record
from physioprior.io.containers.workbook import WORKBOOKS, workbook_text
from physioprior.io.limits import check_file, damaged_file_error
from physioprior.io.source import TEXT, Format, Source

FormatOf = Callable[[Source], Format | None]

ARCHIVES = (".gz", ".zip")

_MOST_BYTES, _MOST_FILES = 2 * 10**9, 1000
_PARTS_OF_SETS = (".vhdr", ".vmrk", ".eeg", ".dat", ".set", ".fdt")


def unpack_source(source: Source, format_of: FormatOf) -> Source:
    """The source itself, or a file in a temporary folder."""
    if source.path.suffix.lower() in ARCHIVES and not format_of(source):
        folder = source.in_temporary_folder("unpacked")
        _extract(source, folder.path)
        source = _only_recording(folder, format_of)
        check_file(source.path)
    if source.path.suffix.lower() in WORKBOOKS:
        text = workbook_text(source.path)
        source = source.in_temporary_folder(f"{source.path.stem}.tsv")
        source.path.write_text(text, encoding="utf-8", newline="")
    elif source.path.suffix.lower() in (*TEXT, ".easy", ".lvm"):
        source = _without_final_nuls(source)
    return source


def _extract(source: Source, folder: Path) -> None:
    folder.mkdir()
    try:
        if source.path.suffix.lower() == ".gz":
            with gzip.open(source.path) as stream, (folder / source.path.stem).open("wb") as file:
                try:
                    while file.write(stream.read1(2**20)):
                        _check_size(file.tell())
                except EOFError:
                    source.truncated("its gzip stream ends early")
                    file.write(bytes(4) * source.path.stem.lower().endswith(TEXT))  # like a crash
            return
        with zipfile.ZipFile(source.path) as archive:
            members = archive.infolist()  # zipfile reads no more than each one states
            _check_size(sum(member.file_size for member in members), len(members))
            if any(member.flag_bits & 1 for member in members):
                raise InputError("It has a password. Unpack it, and name the recording.")
            archive.extractall(folder)
    except NotImplementedError as error:
        raise InputError("Its compression is not supported. Unpack it first.") from error
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, UnicodeError) as error:
        raise damaged_file_error("an archive", type(error).__name__) from error


def _check_size(size: int, n_files: int = 1) -> None:
    if size > _MOST_BYTES or n_files > _MOST_FILES:
        raise InputError(
            f"It is too large to unpack; the limit is {_MOST_BYTES // 10**9} GB in {_MOST_FILES} "
            "files. Unpack it yourself, and name the recording."
        )


def _only_recording(folder: Source, format_of: FormatOf) -> Source:
    """The files of one set count once. A table of events or a README is no recording."""
    members = [replace(folder, path=path) for path in files_under(folder.path)]
    if len(members) == 1:
        return members[0]
    recordings: dict[str, Source] = {}
    for member in members:
        path, suffix = member.path, member.path.suffix.lower()
        if (record := wfdb_record(path)) and (header := companion(Path(f"{record}.hea"))):
            recordings[str(header)] = replace(member, path=header)
        elif not re.search(r"(?i)(^|_)(events|channels|electrodes|scans)$", path.stem):
            with suppress(InputError):
                known = format_of(member)
                if suffix in WORKBOOKS or (known and (known.name != "text table" or member.layout)):
                    key = path.with_suffix("") if suffix in _PARTS_OF_SETS else path
                    recordings[str(key).lower()] = member
    if len(recordings) != 1:
        raise InputError(
            f"It holds {len(recordings) or 'no'} recordings of a known type. Unpack it, and name "
            "the files."
        )
    return recordings.popitem()[1]


def _without_final_nuls(source: Source) -> Source:
    """Up to the last whole line."""
    with (
        source.path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
    ):
        is_cut = text[-4:] == bytes(4)
        if not (end := is_cut and max(text.rfind(b"\n"), text.rfind(b"\r")) + 1):
            return source
        end += text[:2] == b"\xff\xfe"  # UTF-16's line end has a second byte
    if source.origin is None or source.origin.path.suffix.lower() != ".gz":
        source.truncated("it ends in NUL bytes")
    intact = source.in_temporary_folder(source.path.name)
    with shutil.copyfile(source.path, intact.path).open("r+b") as copy:
        copy.truncate(end)
    return intact
