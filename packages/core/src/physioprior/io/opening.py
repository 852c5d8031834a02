"""Opening a file of any format, also from an archive or a workbook.

No error here names the file: the caller adds that.
"""

import gzip
import importlib
import mmap
import pkgutil
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from physioprior._utils.errors import OUT_OF_MEMORY_MESSAGE, InputError, format_list
from physioprior.io import formats
from physioprior.io.bids import files_under
from physioprior.io.companions import find_ignoring_case, wfdb_record
from physioprior.io.containers.workbook import WORKBOOK_SUFFIXES, workbook_text
from physioprior.io.limits import check_file, damaged_file_error
from physioprior.io.recording import Recording
from physioprior.io.source import TEXT_SUFFIXES, Format, Source

_ARCHIVES = (".gz", ".zip")
_MAX_ARCHIVE_BYTES, _MAX_ARCHIVE_FILES = 2 * 10**9, 1000  # when unpacked
_MULTI_FILE_SUFFIXES = (".vhdr", ".vmrk", ".eeg", ".dat", ".set", ".fdt")  # BrainVision and EEGLAB
_HEADER_SUFFIXES = (".vhdr", ".set")
_SIDECAR = re.compile(
    r"(?i)(^|_)(events|channels|electrodes|scans|sessions|participants|physio|stim|beh)\.[a-z.]+$"
)
_CRASH_TAIL = bytes(4)  # a logger that crashed leaves NUL bytes at the end of its text


@cache
def known_formats() -> list[Format]:
    """Collect the formats of all modules in ``formats/``, those with ``recognises`` first."""
    all_formats: list[Format] = []
    for name in sorted(module.name for module in pkgutil.iter_modules(formats.__path__)):
        if not name.startswith("_"):
            all_formats += importlib.import_module(f"{formats.__name__}.{name}").FORMATS
    return sorted(all_formats, key=lambda file_format: file_format.recognises is None)


def open_recording(
    path: Path,
    sfreq: float | None = None,
    markers: str | None = None,
    *,
    refuse_truncated: bool = False,
) -> Recording:
    """Open a file. ``sfreq`` is the user's rate, and ``markers`` names the source of the events.

    A truncated file is read as far as it is intact, unless the caller asks to refuse it.
    """
    if record := wfdb_record(path):
        path = record.with_name(f"{record.name}.hea")
    else:
        check_file(path)
    try:
        source = _unpack(Source(find_ignoring_case(path) or path, sfreq, markers, refuse_truncated))
        if (file_format := _detect_format(source)) is None:
            suffixes = {suffix for known in known_formats() for suffix in known.suffixes} - {""}
            choices = format_list(sorted({*suffixes, *WORKBOOK_SUFFIXES, *_ARCHIVES}), 50)
            raise InputError(f"Its type is unknown. Export it as one of: {choices}.")
        recording: Recording = file_format.read(source)
    except InputError:
        raise
    except (ArithmeticError, LookupError, ValueError) as error:  # no bad file may end a batch
        raise damaged_file_error("a recording", type(error).__name__) from error
    except MemoryError as error:
        raise InputError(OUT_OF_MEMORY_MESSAGE) from error
    except OSError as error:  # also a full temporary folder
        raise InputError(f"It cannot be read ({error.strerror}). Check the disks.") from error
    recording.format = file_format.name
    return recording


def _detect_format(source: Source) -> Format | None:
    for known in known_formats():
        if source.path.name.lower().endswith(known.suffixes):
            with suppress(InputError):  # the suffix's fallback format reports what is wrong
                if known.recognises is None or known.recognises(source):
                    return known
    return None


def _unpack(source: Source) -> Source:
    """Return a source that a format can read: this one, or a file in a temporary folder."""
    if source.path.suffix.lower() in _ARCHIVES and not _detect_format(source):
        folder = source.in_temporary_folder("unpacked")
        folder.path.mkdir()
        extract = _extract_gzip if source.path.suffix.lower() == ".gz" else _extract_zip
        try:
            extract(source, folder.path)
        except NotImplementedError as error:
            raise InputError("Its compression is not supported. Unpack it first.") from error
        except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, UnicodeError) as error:
            raise damaged_file_error("an archive", type(error).__name__) from error
        source = _find_only_recording(folder)
        check_file(source.path)
    if source.path.suffix.lower() in WORKBOOK_SUFFIXES:
        text = workbook_text(source.path)
        source = source.in_temporary_folder(f"{source.path.stem}.tsv")
        source.path.write_text(text, encoding="utf-8", newline="")
    elif source.path.suffix.lower() in (*TEXT_SUFFIXES, ".easy", ".lvm"):
        source = _drop_crash_tail(source)
    return source


def _extract_gzip(source: Source, folder: Path) -> None:
    with gzip.open(source.path) as stream, (folder / source.path.stem).open("wb") as file:
        try:
            while file.write(stream.read1(2**20)):
                _check_archive_size(file.tell())
        except EOFError:
            source.report_truncated("its gzip stream ends early")
            if source.path.stem.lower().endswith(TEXT_SUFFIXES):
                file.write(_CRASH_TAIL)  # so that the unfinished line is dropped


def _extract_zip(source: Source, folder: Path) -> None:
    with zipfile.ZipFile(source.path) as archive:
        members = archive.infolist()  # zipfile reads no more bytes than each member states
        _check_archive_size(sum(member.file_size for member in members), len(members))
        if any(member.flag_bits & 1 for member in members):
            raise InputError("It has a password. Unpack it, and name the recording.")
        archive.extractall(folder)


def _check_archive_size(n_bytes: int, n_files: int = 1) -> None:
    if n_bytes > _MAX_ARCHIVE_BYTES or n_files > _MAX_ARCHIVE_FILES:
        raise InputError(
            f"It is too large to unpack; the limit is {_MAX_ARCHIVE_BYTES // 10**9} GB in "
            f"{_MAX_ARCHIVE_FILES} files. Unpack it yourself, and name the recording."
        )


def find_recordings(paths: Iterable[Path]) -> list[Path]:
    """The files of a known type, without BIDS's tables. The files of one recording count once."""
    recordings: dict[str, Path] = {}
    for path in paths:
        suffix = path.suffix.lower()
        if (record := wfdb_record(path)) and (header := find_ignoring_case(Path(f"{record}.hea"))):
            recordings[str(header)] = header
        elif not _SIDECAR.search(path.name) and (
            suffix in (*WORKBOOK_SUFFIXES, *_ARCHIVES) or _detect_format(Source(path))
        ):
            key = path.with_suffix("") if suffix in _MULTI_FILE_SUFFIXES else path
            if suffix in _HEADER_SUFFIXES or str(key).lower() not in recordings:
                recordings[str(key).lower()] = path
    return list(recordings.values())


def _find_only_recording(folder: Source) -> Source:
    members = [replace(folder, path=path) for path in files_under(folder.path)]
    if len(members) > 1:
        paths = find_recordings(member.path for member in members)
        members = [replace(folder, path=path) for path in paths]
        members = [member for member in members if not _is_prose_or_archive(member)]
    if len(members) != 1:
        raise InputError(
            f"It holds {len(members) or 'no'} recordings of a known type. Unpack it, and name the "
            "files."
        )
    return members[0]


def _is_prose_or_archive(source: Source) -> bool:
    known = _detect_format(source)
    if known is None:
        return source.path.suffix.lower() in _ARCHIVES
    try:
        return known.name == "text table" and not source.layout
    except InputError:  # ``layout`` raises for a text that is no table, such as a README
        return True


def _drop_crash_tail(source: Source) -> Source:
    """If the text ends in NUL bytes, return a copy up to its last complete line."""
    with source.path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as text:
        if text[-len(_CRASH_TAIL) :] != _CRASH_TAIL:
            return source
        if not (end := max(text.rfind(b"\n"), text.rfind(b"\r")) + 1):
            return source
        end += text[:2] == b"\xff\xfe"  # UTF-16's line end has a second byte
    if source.origin is None or source.origin.path.suffix.lower() != ".gz":
        source.report_truncated("it ends in NUL bytes")
    intact = source.in_temporary_folder(source.path.name)
    with shutil.copyfile(source.path, intact.path).open("r+b") as copy:
        copy.truncate(end)
    return intact
