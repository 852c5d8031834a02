"""BCI Competition IV 2a and 2b: from the competition's GDF files, or from BNCI's MAT files."""

import os
import re
import warnings
from pathlib import Path

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets.bci_iv import gdf, mat
from physioprior.datasets.bci_iv.competitions import COMPETITIONS, SUBJECTS, Competition
from physioprior.datasets.downloads import downloading, is_unfinished
from physioprior.datasets.downloads.transfer import RemoteFile, download
from physioprior.datasets.request import Request
from physioprior.io.trials.labelled import join_files
from physioprior.signals.identifiers import identifier, select
from physioprior.signals.trials import Trials, concatenate

_ADDRESS = "https://lampx.tugraz.at/~bci/database"  # of BNCI Horizon 2020; it has no checksums
_DEPTH = 4  # of folders below the given one, which is as deep as MOABB's files lie
_NAME = re.compile(r"[AB]\d+[TE]\.(GDF|MAT)")


def locate(request: Request) -> Path:
    """The folder that the files lie under, or that they are to be downloaded to."""
    competition, roots = COMPETITIONS[request.dataset], request.folders()
    for root in roots:
        files = _index(root)
        if _has_gdf(competition, files) or _signal_files(competition, files):
            return root
    request.check_downloads(roots[0], competition.layout(roots[0]))
    return roots[0]


def load(request: Request) -> Trials:
    competition, root = COMPETITIONS[request.dataset], locate(request)
    if _has_gdf(competition, files := _index(root)):
        return _from_gdf(competition, request, root, files)
    return _from_mat(competition, request, root)


def _has_gdf(competition: Competition, files: dict[str, list[Path]]) -> bool:
    return any(f"{stem}.GDF" in files for s in SUBJECTS for stem in competition.gdf_stems(s))


def _index(root: Path) -> dict[str, list[Path]]:
    """The files that may belong to either data set, by their names in upper case."""
    files: dict[str, list[Path]] = {}
    for folder, below, names in os.walk(root, followlinks=True):
        deepest = len(Path(folder).relative_to(root).parts) == _DEPTH
        below[:] = [] if deepest else sorted(name for name in below if not name.startswith("."))
        for name in names:
            if _NAME.fullmatch(name.upper()):
                files.setdefault(name.upper(), []).append(Path(folder, name))
    return files


def _from_gdf(
    competition: Competition, request: Request, root: Path, files: dict[str, list[Path]]
) -> Trials:
    present = [s for s in SUBJECTS if any(f"{n}.GDF" in files for n in competition.gdf_stems(s))]
    parts = {}
    for subject in select("subject", request.subjects, present, str(root)):
        stems = competition.gdf_stems(subject)
        if absent := [f"{stem}.gdf" for stem in stems if f"{stem}.GDF" not in files]:
            warnings.warn(f"Subject {subject} lacks {format_list(absent)}.", stacklevel=2)
        for session, stem in enumerate(stems, start=1):
            for path in files.get(f"{stem}.GDF", [])[:1]:
                labels = files.get(f"{stem}.MAT", [])
                parts[path] = gdf.read(competition, path, labels, subject, str(session))
    return join_files(parts)


def _signal_files(competition: Competition, files: dict[str, list[Path]]) -> dict[str, Path]:
    """MOABB's files by stem. 2a's label files have the same names."""
    return {
        stem: path
        for subject in SUBJECTS
        for stem in competition.mat_stems(subject)
        for path in reversed(files.get(f"{stem}.MAT", []))
        if not gdf.holds_labels(path)
    }


def _download(competition: Competition, subjects: list[str], root: Path) -> None:
    """To where MOABB would put them."""
    folder = root / competition.moabb_folder
    names = [f"{stem}.mat" for subject in subjects for stem in competition.mat_stems(subject)]
    url, size = f"{_ADDRESS}/{folder.name}", 1e6 * competition.megabytes / 2
    files = [
        RemoteFile(f"{url}/{name}", folder / name, None, size, mat.read_runs) for name in names
    ]
    layout = competition.layout(root)
    with downloading(competition.name, subjects, root, layout, lambda: any(folder.glob("*.mat"))):
        download(files)


def _from_mat(competition: Competition, request: Request, root: Path) -> Trials:
    files = _signal_files(competition, _index(root))
    present = [s for s in SUBJECTS if files.keys() & set(competition.mat_stems(s))]
    if all(path.parent == root / competition.moabb_folder for path in files.values()):
        whole = not present or is_unfinished(root, competition.name)
        wanted = request.subjects or (SUBJECTS if whole else present)
        present = select("subject", map(identifier, wanted), SUBJECTS, competition.name)
        if lacking := [s for s in present if set(competition.mat_stems(s)) - files.keys()]:
            request.check_downloads(root, competition.layout(root))
            _download(competition, lacking, root)
            files = _signal_files(competition, _index(root))
        if request.subjects is None and len(present) < len(SUBJECTS):
            warnings.warn(
                f"{root} holds {len(present)} of the {len(SUBJECTS)} subjects. The others are "
                "downloaded if --subjects names them.",
                stacklevel=2,
            )
    parts = []
    for subject in select("subject", request.subjects, present, str(root)):
        stems = competition.mat_stems(subject)
        if absent := [f"{stem}.mat" for stem in stems if stem not in files]:
            raise InputError(
                f"{root} lacks the signals {format_list(absent)}. Add them, or leave subject "
                f"{subject} out with --subjects."
            )
        parts += mat.read(competition, subject, [files[stem] for stem in stems])
    return concatenate(parts)
