"""Opening a file of any format. No error here names the file: the caller does."""

import importlib
import pkgutil
from contextlib import suppress
from functools import cache
from pathlib import Path

from physioprior._utils.errors import TOO_LARGE, InputError, format_list
from physioprior.io import formats
from physioprior.io.archives import ARCHIVES, unpack_source
from physioprior.io.companions import companion, wfdb_record
from physioprior.io.containers.workbook import WORKBOOKS
from physioprior.io.limits import check_file, damaged_file_error
from physioprior.io.recording import Recording
from physioprior.io.source import Format, Source


@cache
def known_formats() -> list[Format]:
    """Those that recognise their files come first."""
    names = sorted(found.name for found in pkgutil.iter_modules(formats.__path__))
    modules = [importlib.import_module(f"{formats.__name__}.{n}") for n in names if n[0] != "_"]
    return sorted(
        (known for m in modules for known in m.FORMATS), key=lambda f: f.recognises is None
    )


def open_recording(
    path: Path, sfreq: float | None = None, markers: str | None = None, *, whole: bool = False
) -> Recording:
    """``sfreq`` is the user's rate, and ``markers`` says where the events are.

    With ``whole``, a truncated file is refused.
    """
    if record := wfdb_record(path):
        path = record.with_name(f"{record.name}.hea")
    else:
        check_file(path)
    try:
        source = unpack_source(Source(companion(path) or path, sfreq, markers, whole), _format_of)
        if (chosen := _format_of(source)) is None:
            known = {suffix for known in known_formats() for suffix in known.suffixes} - {""}
            suffixes = format_list(sorted({*known, *WORKBOOKS, *ARCHIVES}), 50)
            raise InputError(f"Its type is unknown. Export it as one of: {suffixes}.")
        recording: Recording = chosen.read(source)
    except InputError:
        raise
    except (ArithmeticError, LookupError, ValueError) as error:  # no bad file may end a batch
        raise damaged_file_error("a recording", type(error).__name__) from error
    except MemoryError as error:
        raise InputError(TOO_LARGE) from error
    except OSError as error:  # also a full temporary folder
        raise InputError(f"It cannot be read ({error.strerror}). Check the disks.") from error
    recording.format = chosen.name
    return recording


def _format_of(source: Source) -> Format | None:
    for known in known_formats():
        with suppress(InputError):  # the format that takes the rest says what is wrong
            if source.path.name.lower().endswith(known.suffixes) and (
                known.recognises is None or known.recognises(source)
            ):
                return known
    return None
