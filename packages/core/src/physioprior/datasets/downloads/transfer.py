"""Files over HTTP, with timeouts, retries, resumption and checksums."""

import hashlib
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from rich import progress

from physioprior.console import STDERR
from physioprior.errors import import_extra

Result = TypeVar("Result")

_TIMEOUT = 30.0  # seconds without a byte
# Seconds, after each attempt in a row that got no further.
_PAUSES: Sequence[float] = (0.5, 2.0, 6.0)
_LONGEST_PAUSE = 120.0  # that a busy server may ask for
_CHUNK = 2**16  # bytes
_PASSING = (408, 425, 429, 500, 502, 503, 504)  # the statuses that another attempt may not get


class Failed(OSError):
    """Its text is a clause that says what went wrong."""

    def __init__(self, cause: str, *, may_pass: bool = False, pause: float = 0) -> None:
        super().__init__(cause)
        self.may_pass, self.pause = may_pass, pause


class NotThere(Failed):
    pass


@dataclass(frozen=True)
class Remote:
    address: str
    path: Path  # which never holds less than the whole file
    checksum: tuple[str, str] | None = None  # hashlib's name for it, and its hexadecimal digits
    size: int | None = None  # bytes

    @property
    def partial(self) -> Path:
        return self.path.with_name(f".{self.path.name}.partial")

    @property
    def tag(self) -> Path:
        """Holds the server's name for the version of the file that ``partial`` is the start of."""
        return self.path.with_name(f".{self.path.name}.tag")

    def is_in(self, path: Path) -> bool:
        if not path.is_file() or self.size not in (None, path.stat().st_size):
            return False
        if self.checksum is None:
            return True
        with path.open("rb") as file:
            digest: Any = partial(hashlib.new, self.checksum[0], usedforsecurity=False)
            return hashlib.file_digest(file, digest).hexdigest() == self.checksum[1].lower()


def read(address: str, parse: Callable[[bytes], Result]) -> Result:
    """A small answer. One that ``parse`` refuses, such as a proxy's page, is asked for again."""

    def attempt() -> Result:
        with _session() as session, _answer(session, address, {}) as answer:
            content = answer.content
        try:
            return parse(content)
        except (KeyError, TypeError, ValueError) as error:
            raise Failed(f"the answer of {address} is not as expected", may_pass=True) from error

    return _retried(attempt, lambda: 0)


def fetch(remotes: Sequence[Remote]) -> None:
    """Those that are not in place yet."""
    absent = [remote for remote in remotes if not remote.is_in(remote.path)]
    bar = progress.Progress(
        *(progress.TextColumn("{task.description}", markup=False), progress.BarColumn()),
        *(progress.DownloadColumn(), progress.TimeRemainingColumn()),
        console=STDERR,
        transient=True,
    )
    if STDERR.is_terminal:
        bar.start()
    try:
        with _session() as session:
            task = bar.add_task("")
            for number, remote in enumerate(absent, start=1):
                bar.reset(task, description=f"[{number}/{len(absent)}] {remote.path.name}")
                remote.path.parent.mkdir(parents=True, exist_ok=True)
                _retried(
                    partial(_continue, session, remote, partial(bar.update, task)),
                    partial(_size, remote.partial),
                )
    finally:
        if STDERR.is_terminal:
            bar.stop()


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _retried(attempt: Callable[[], Result], reached: Callable[[], int]) -> Result:
    """A bad line may break any number of times, as long as each attempt gets further."""
    furthest, failures = reached(), 0
    while True:
        try:
            return attempt()
        except Failed as failure:
            failures = 0 if reached() > furthest else failures
            furthest = max(furthest, reached())
            if not failure.may_pass or failures == len(_PAUSES):
                raise
            time.sleep(max(_PAUSES[failures], min(failure.pause, _LONGEST_PAUSE)))
            failures += 1


def _continue(session: Any, remote: Remote, show: Callable[..., None]) -> None:
    """Append the rest to the partial file, and put that in place if it is right."""
    tag = remote.tag.read_text("latin-1") if remote.tag.exists() else None
    # With neither a checksum nor a tag, nothing would show that two versions were joined.
    have = _size(remote.partial) if remote.checksum or tag else 0
    headers = {"Range": f"bytes={have}-"} if have else {}
    headers |= {"If-Range": tag} if have and tag and not remote.checksum else {}
    with _answer(session, remote.address, headers) as answer:
        start, whole = _span(answer)
        if start not in (0, have) or (answer.status_code == 416 and whole != have):
            remote.partial.unlink(missing_ok=True)
            raise Failed(f"the server sent another part of {remote.path.name}", may_pass=True)
        if answer.status_code != 416:  # which says that nothing lies beyond what we have
            with remote.partial.open("ab" if start else "wb") as file:
                if not start:
                    remote.tag.write_text(_version(answer), "latin-1")
                for chunk in answer.iter_content(_CHUNK):
                    file.write(chunk)
                    show(completed=file.tell(), total=whole)
    if _size(remote.partial) < (whole or remote.size or 0):
        raise Failed(f"the transfer of {remote.path.name} was cut short", may_pass=True)
    remote.tag.unlink(missing_ok=True)
    if not remote.is_in(remote.partial):
        remote.partial.unlink()
        raise Failed(f"{remote.path.name} arrives with the wrong checksum or size", may_pass=True)
    remote.partial.replace(remote.path)


def _span(answer: Any) -> tuple[int, int | None]:
    """The first byte of the answer's part, and the size of the whole file."""
    if answer.status_code in (206, 416):
        stated = answer.headers.get("Content-Range", "")
        parts = re.fullmatch(r"bytes (?:(\d+)-\d+|\*)/(\d+)", stated)
        return (int(parts[1] or 0), int(parts[2])) if parts else (-1, None)
    length = answer.headers.get("Content-Length", "")
    is_plain = answer.headers.get("Content-Encoding", "identity") == "identity"
    return 0, int(length) if length.isdecimal() and is_plain else None


def _version(answer: Any) -> str:
    """A weak tag is not allowed in If-Range."""
    tag = answer.headers.get("ETag", "W/")
    return answer.headers.get("Last-Modified", "") if tag.startswith("W/") else tag


def _session() -> Any:
    session = import_extra("requests", "eeg").Session()
    # A range counts the bytes of the encoded file.
    session.headers.update({"Accept-Encoding": "identity", "User-Agent": "physioprior"})
    return session


@contextmanager
def _answer(session: Any, address: str, headers: Mapping[str, str]) -> Iterator[Any]:
    """A failure while it is read is explained too."""
    errors, host = import_extra("requests", "eeg").exceptions, urlsplit(address).hostname
    has_answered = False
    try:
        with session.get(address, headers=headers, stream=True, timeout=_TIMEOUT) as answer:
            has_answered, status = True, answer.status_code
            if status >= 300 and not (status == 416 and headers):
                pause = answer.headers.get("Retry-After", "")
                raise (NotThere if status == 404 else Failed)(
                    f"{address} gives the status {status}",
                    may_pass=status in _PASSING,
                    pause=float(pause) if pause.isdecimal() else 0,
                )
            yield answer
    except errors.RequestException as error:
        if has_answered:
            raise Failed(f"the transfer from {host} stalls or breaks", may_pass=True) from error
        if isinstance(error, errors.SSLError) and "CERTIFICATE" in str(error):
            raise Failed(f"the certificate of {host} is not trusted here") from error
        is_late = isinstance(error, errors.Timeout)
        problem = f"does not answer in {_TIMEOUT:g} s" if is_late else "cannot be reached"
        raise Failed(f"{host} {problem}", may_pass=True) from error
