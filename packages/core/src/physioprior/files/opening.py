"""Opening a file of any format. No error here names the file: the caller does."""

import importlib
import pkgutil
from contextlib import suppress
from functools import cache
from pathlib import Path

from physioprior.errors import InputError, listing
from physioprior.files import formats
from physioprior.files.limits import check_file
from physioprior.files.recording import Recording
from physioprior.files.source import Format, Source
from physioprior.files.wfdb_names import wfdb_record


@cache
def known_formats() -> list[Format]:
    """Those that recognise their files come first."""
    names = sorted(found.name for found in pkgutil.iter_modules(formats.__path__))
    modules = [importlib.import_module(f"{formats.__name__}.{name}") for name in names]
    return sorted((own for m in modules for own in m.FORMATS), key=lambda f: f.recognises is None)


def open_recording(path: Path, sfreq: float | None = None, markers: str | None = None) -> Recording:
    """``sfreq`` is the rate of a file that states none, and ``markers`` where its events are."""
    if record := wfdb_record(path):
        path = record.with_name(f"{record.name}.hea")
    else:
        check_file(path)
    source = Source(path, sfreq, markers)
    chosen = format_of(source)
    if chosen is None:
        known = sorted({suffix for own in known_formats() for suffix in own.suffixes} - {""})
        raise InputError(f"Its type is unknown. Export it as one of: {listing(known, 40)}.")
    recording: Recording = chosen.read(source)
    recording.format = chosen.name
    return recording


def format_of(source: Source) -> Format | None:
    for own in known_formats():
        with suppress(InputError):  # the format that takes the rest says what is wrong
            if source.path.name.lower().endswith(own.suffixes) and (
                own.recognises is None or own.recognises(source)
            ):
                return own
    return None
