"""Finding, downloading and reading a PhysioNet database of WFDB records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.datasets.downloads import download_physionet
from physioprior.datasets.folders import DOWNLOAD_MARKER, downloading
from physioprior.datasets.request import Request
from physioprior.io.formats.wfdb_records import wfdb_errors
from physioprior.io.opening import open_recording
from physioprior.signals.arrays import Float32Array
from physioprior.signals.identifiers import select_ids


def header_comments(record: Path) -> list[str]:
    """Read the comment lines without their `#`. This is much faster than wfdb's full parse."""
    header = record.with_suffix(".hea")
    with wfdb_errors(header):
        lines = header.read_text("ascii", "ignore").splitlines()
    return [line.strip("# \t") for line in lines if line.startswith("#")]


def read_ecg_leads(record: Path, lead: str | None = None) -> tuple[Float32Array, float, list[str]]:
    """Read all channels that are in mV, or one of them. Invalid samples become NaN.

    Returns the signals (leads, samples), the sampling rate and the names of the leads.
    """
    recording = open_recording(record.with_suffix(".hea"), refuse_truncated=True)
    names = [channel.name for channel in recording.channels if channel.unit == "mV"]
    names = [name for name in names if lead in (None, name)]
    if not names:
        raise InputError(f"{record} has no lead {lead or 'of ECG'} in mV. Download it again.")
    traces = [recording.trace(name) for name in names]
    return np.array([trace.values[:] for trace in traces], np.float32), traces[0].sfreq, names


@dataclass(frozen=True)
class WfdbDatabase:
    """A database whose records can be downloaded one by one."""

    name: str
    title: str  # with the version, it names the folder in PhysioNet's ZIP file
    records: Sequence[str]
    megabytes: float  # of one record
    suffixes: Sequence[str] = ("dat", "atr", "hea")  # in the order of download: the header last

    def available_records(self, folder: Path) -> list[str]:
        """List the records that have any file there, so that a lost file is later reported."""
        return [name for name in self.records if any(self._files_exist(folder, name))]

    def find(self, roots: Sequence[Path]) -> Path | None:
        release = f"{self.name}/1.0.0"
        subfolders = (".", self.name, f"{self.title}-1.0.0", release, f"files/{release}")
        folders = (root / subfolder for root in roots for subfolder in subfolders)
        return next(filter(self.available_records, folders), None)

    def locate(self, request: Request, records: Sequence[object] | None) -> Path:
        """Return the folder. Absent `records` are downloaded, unless the user filled the folder."""
        roots = request.search_folders()
        folder = self.find(roots)
        if folder is None:
            request.check_can_download(roots[0], self._instructions(roots[0]))
            folder = roots[0] / self.name
        elif not (request.allow_download and (folder / DOWNLOAD_MARKER).exists()):
            return folder
        wanted = select_ids("record", records, self.records, self.name)
        if absent := [name for name in wanted if not all(self._files_exist(folder, name))]:
            self._download(folder, absent)
        return folder

    def _files_exist(self, folder: Path, record: str) -> Iterator[bool]:
        return ((folder / f"{record}.{suffix}").exists() for suffix in self.suffixes)

    def _download(self, folder: Path, records: Sequence[str]) -> None:
        with downloading(self.name, records, folder.parent, self._instructions(folder.parent)):
            folder.mkdir(exist_ok=True)
            (folder / DOWNLOAD_MARKER).touch()
            files = [f"{record}.{suffix}" for record in records for suffix in self.suffixes]
            download_physionet(self.name, files, folder, self.megabytes * len(records))

    def _instructions(self, root: Path) -> str:
        kinds = ", ".join(f".{suffix}" for suffix in self.suffixes)
        return (
            f"Fetch the {kinds} files from https://physionet.org/content/{self.name}/1.0.0/ and "
            f"put them at {root / self.name / self.records[0]}.hea and so on, or point --data at "
            "a copy."
        )
