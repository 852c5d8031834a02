"""The files of a PhysioNet project, checked against its list of checksums."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from physioprior.datasets.downloads.transfer import NotThere, Remote, fetch, read
from physioprior.errors import listing


def fetch_from_physionet(project: str, names: Sequence[str], folder: Path) -> None:
    """``names`` are paths within the project's version 1.0.0, and within ``folder``."""
    address = f"https://physionet.org/files/{project}/1.0.0"
    try:
        sums = read(f"{address}/SHA256SUMS.txt", _checksums)
    except NotThere:
        sums = {}
    fetch([Remote(f"{address}/{name}", folder / name, sums.get(name)) for name in names])
    if unchecked := [name for name in names if name not in sums]:
        warnings.warn(f"PhysioNet gives no checksum for {listing(unchecked, 3)}.", stacklevel=2)


def fetch_matching(
    project: str, version: str, is_wanted: Callable[[str], object], folder: Path
) -> None:
    """The wanted ones of the paths in the list of checksums. ``is_wanted`` must refuse ``..``."""
    address = f"https://physionet.org/files/{project}/{version}"
    sums = read(f"{address}/SHA256SUMS.txt", _checksums)
    names = filter(is_wanted, sums)
    fetch([Remote(f"{address}/{name}", folder / name, sums[name]) for name in names])


def _checksums(content: bytes) -> dict[str, tuple[str, str]]:
    lines = re.findall(r"^([0-9a-f]{64}) +\*?(\S.*?)\s*$", content.decode(), re.MULTILINE)
    if not lines:
        raise ValueError("it lists no file")
    return {name: ("sha256", digits) for digits, name in lines}
