"""Downloading a data set: locking it, marking it until it is whole, and explaining a failure."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from physioprior._utils.console import say
from physioprior._utils.errors import format_count
from physioprior.datasets.request import MissingDataError, Request

DOWNLOAD_MARKER = ".fetched"  # marks a folder that we download to, and may complete


def _marker(root: Path, name: str) -> Path:
    return root / f".{name}-download"


def is_unfinished(root: Path, name: str) -> bool:
    """Whether a download was cut short, so that half of it is not taken for the data set."""
    return _marker(root, name).exists()


def find_or_download(
    request: Request,
    name: str,
    find: Callable[[Path], Path | None],
    layout: Callable[[Path], str],
    fetch: Callable[[Path], None],
) -> Path:
    """For a data set that comes as one archive, whichever subjects are wanted.

    ``find`` gives its signals' folder at or under a place, and ``fetch`` fills a folder.
    """
    roots = request.folders()
    root = next((root for root in roots if find(root)), roots[0])
    if (folder := find(root)) and not is_unfinished(root, name):
        return folder
    request.check_downloads(root, layout(root))
    with downloading(name, (), root, layout(root), lambda: find(root)) as is_there:
        if not is_there:  # another command may have fetched it meanwhile
            fetch(root / name)
        if not (folder := find(root)):
            raise OSError("its archive does not hold the expected files")
    return folder


@contextmanager
def downloading(
    name: str, subjects: Sequence[str], root: Path, layout: str, has_begun: Callable[[], object]
) -> Iterator[bool]:
    """``layout`` says how to do without it. Gives whether files were there, and none unfinished."""
    amount = f", {format_count(len(subjects), 'subject')}," if subjects else ""
    say(f"Downloading {name}{amount} to {root}.")
    was_whole = False
    try:
        root.mkdir(parents=True, exist_ok=True)
        with _locked(root / f".{name}.lock"):
            was_whole = bool(has_begun()) and not is_unfinished(root, name)
            _marker(root, name).touch()
            yield was_whole
            _marker(root, name).unlink()
    except OSError as error:
        if was_whole or not has_begun():  # the folder is as usable as it was
            with suppress(OSError):
                _marker(root, name).unlink()
        raise MissingDataError(
            f"{name} is not complete in {root}, and its download failed: {error}. Whole files "
            "are kept, and the same command resumes. Or:",
            layout,
        ) from error


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """A second command waits, so that it neither downloads nor unpacks the same files."""
    lock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say("Waiting for another command that is downloading it.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
