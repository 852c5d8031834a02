"""Finding a data set's folder, and keeping it consistent while a download fills it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from physioprior._utils.console import log
from physioprior._utils.errors import format_count
from physioprior.datasets.request import MissingDataError, Request

DOWNLOAD_MARKER = ".fetched"  # marks a folder that we downloaded to, and so may add files to


def _unfinished_marker(root: Path, name: str) -> Path:
    return root / f".{name}-download"


def is_unfinished(root: Path, name: str) -> bool:
    """Whether a download was interrupted, so that the files are only a part of the data set."""
    return _unfinished_marker(root, name).exists()


def find_or_download(
    request: Request,
    name: str,
    find: Callable[[Path], Path | None],
    instructions: Callable[[Path], str],
    fetch: Callable[[Path], None],
) -> Path:
    """Return the folder of a data set that is downloaded whole, whichever subjects are wanted.

    `find(root)` looks for the folder of signals at or under `root`. `instructions(root)` tells the
    user how to put the files there. `fetch(folder)` downloads them.
    """
    roots = request.search_folders()
    root = next(filter(find, roots), roots[0])
    if (folder := find(root)) and not is_unfinished(root, name):
        return folder
    request.check_can_download(root, instructions(root))
    with downloading(name, (), root, instructions(root), lambda: find(root)) as is_complete:
        if not is_complete:  # another command may have downloaded it while this one waited
            fetch(root / name)
        if not (folder := find(root)):
            raise OSError("its archive does not hold the expected files")
    return folder


@contextmanager
def downloading(
    name: str,
    subjects: Sequence[str],
    root: Path,
    instructions: str,
    has_files: Callable[[], object] = lambda: False,
) -> Iterator[bool]:
    """Lock a data set, mark it as unfinished until the block ends, and explain a failure.

    Yields whether the data set was complete when the lock was acquired. Give `has_files` if a
    partial download could be mistaken for the data set: the mark then stays after a failure.
    """
    amount = f", {format_count(len(subjects), 'subject')}," if subjects else ""
    log(f"Downloading {name}{amount} to {root}.")
    marker = _unfinished_marker(root, name)
    was_complete = False
    try:
        root.mkdir(parents=True, exist_ok=True)
        with _acquire(FileLock(root / f".{name}.lock")):
            was_complete = bool(has_files()) and not marker.exists()
            marker.touch()
            yield was_complete
            marker.unlink()
    except OSError as error:
        if was_complete or not has_files():  # the folder is as usable as it was before
            with suppress(OSError):
                marker.unlink()
        raise MissingDataError(
            f"{name} is not complete in {root}, and its download failed: {error}. Whole files "
            "are kept, and the same command resumes. Or:",
            instructions,
        ) from error


def _acquire(lock: BaseFileLock) -> AbstractContextManager[object]:
    """A second command waits, so that it neither downloads nor unpacks the same files."""
    try:
        return lock.acquire(timeout=0)
    except Timeout:
        log("Waiting for another command that is downloading it.")
        return lock.acquire()
