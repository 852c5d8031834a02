"""Finding a PhysioNet database of WFDB records, and fetching it where it is absent."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.datasets.downloads import DOWNLOAD_MARKER, downloading
from physioprior.datasets.downloads.physionet import download_physionet
from physioprior.datasets.request import Request
from physioprior.io.formats.wfdb_records import explaining_failures
from physioprior.io.opening import open_recording
from physioprior.signals.identifiers import select


def header_comments(record: Path) -> list[str]:
    """Without their ``#``. Much faster than wfdb, which parses the whole header."""
    header = record.with_suffix(".hea")
    with explaining_failures(header):
        lines = header.read_text("ascii", "ignore").splitlines()
    return [line.strip("# \t") for line in lines if line.startswith("#")]


def read_ecg_leads(
    record: Path, wanted: str | None = None
) -> tuple[NDArray[np.float32], float, list[str]]:
    """As ``read_signals``, but invalid samples are NaN and channels not in mV are left out."""
    recording = open_recording(record.with_suffix(".hea"), whole=True)
    names = [channel.name for channel in recording.channels if channel.unit == "mV"]
    names = [name for name in names if wanted in (None, name)]
    if not names:
        raise InputError(f"{record} has no lead {wanted or 'of ECG'} in mV. Download it again.")
    traces = [recording.trace(name) for name in names]
    return np.array([trace.values[:] for trace in traces], np.float32), traces[0].sfreq, names


@dataclass(frozen=True)
class Database:
    name: str
    archive: str  # the folder in PhysioNet's zip
    records: Sequence[str]
    suffixes: Sequence[str]  # of a record's files, the header last
    megabytes: float  # of a record

    def present(self, folder: Path) -> list[str]:
        """The records that have any file there, so that a lost file is reported and not skipped."""
        return [r for r in self.records if any((folder / f).exists() for f in self._files(r))]

    def find(self, roots: Sequence[Path]) -> Path | None:
        places = (".", self.name, self.archive, f"{self.name}/1.0.0", f"files/{self.name}/1.0.0")
        folders = (root / place for root in roots for place in places)
        return next((folder for folder in folders if self.present(folder)), None)

    def locate(self, request: Request, wanted: Sequence[object] | None) -> Path:
        """The database's folder, after downloading what is ``wanted`` unless it is the user's."""
        roots = request.folders()
        folder = self.find(roots)
        if folder is None:
            request.check_downloads(roots[0], self._layout(roots[0]))
        if folder is None or (request.downloads and (folder / DOWNLOAD_MARKER).exists()):
            folder = folder or roots[0] / self.name
            self._download(folder, select("record", wanted, self.records, self.name))
        return folder

    def _files(self, record: str) -> list[str]:
        return [f"{record}.{suffix}" for suffix in self.suffixes]

    def _download(self, folder: Path, records: Sequence[str]) -> None:
        absent = [r for r in records if not all((folder / f).exists() for f in self._files(r))]
        if not absent:
            return
        root = folder.parent
        with downloading(self.name, absent, root, self._layout(root), lambda: False):
            folder.mkdir(exist_ok=True)
            (folder / DOWNLOAD_MARKER).touch()
            files = [file for record in absent for file in self._files(record)]
            download_physionet(self.name, files, folder, self.megabytes * len(absent))

    def _layout(self, root: Path) -> str:
        first = root / self.name / self.records[0]
        kinds = ", ".join(f".{suffix}" for suffix in self.suffixes)
        return (
            f"Fetch the {kinds} files from https://physionet.org/content/{self.name}/1.0.0/ and "
            f"put them at {first}.hea and so on, or point --data at a copy."
        )
