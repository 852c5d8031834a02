"""A folder of the user's own recordings, named as in BIDS: ``sub-01/ses-02/….edf``."""

import re
import warnings
from pathlib import Path

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets.request import BEFORE_CUE, SECONDS_BEFORE, MissingDataError, Request
from physioprior.io.bids import files_under
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.subjects import find_subjects
from physioprior.io.trials.labelled import join_files, labelled_trials
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, identifier, select
from physioprior.signals.trials import Trials

# Formats that need no option, and whose suffix no other file in such a folder has
SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".cnt", ".xdf", ".easy")
_LAYOUT = (
    f"Point --data at a folder of recordings ({format_list(SUFFIXES)}) whose paths name the "
    "subject and, if there are several, the session: sub-01/ses-02/run.edf or "
    "sub-01_ses-02_epo.fif."
)


def load(request: Request) -> Trials:
    folder = request.folders()[0]
    paths = [path for path in files_under(folder) if path.name.lower().endswith(SUFFIXES)]
    if not paths:
        problem = "holds no recordings" if folder.is_dir() else "is not a folder"
        raise MissingDataError(f"{folder} {problem}.", _LAYOUT)

    inside = [folder.resolve().name / path.relative_to(folder) for path in paths]
    owners = dict(zip(paths, find_subjects(inside), strict=True))
    if nameless := [path for path, subject in owners.items() if subject == UNKNOWN_SUBJECT]:
        raise InputError(
            f"No subject is named in the path of {format_list(nameless, 3)}. {_LAYOUT}"
        )
    subjects = select("subject", request.subjects, owners.values(), str(folder))
    cut = (
        EpochSpec(request.cut.events, -SECONDS_BEFORE, 0.0)
        if request.view == BEFORE_CUE
        else request.cut
    )
    trials = join_files(
        {
            path: labelled_trials(path, cut, subject, _session(path, folder))
            for subject in subjects
            for path in paths
            if owners[path] == subject
        }
    )
    assert trials.labels is not None
    if absent := set((request.cut.events or {}).values()) - set(trials.labels):
        warnings.warn(
            f"No file has an event of the class {format_list(sorted(absent))}.", stacklevel=2
        )
    return trials


def _session(path: Path, folder: Path) -> str:
    """The value of the last ``ses-value`` in the path, from the folder's own name on."""
    text = (folder.resolve().name / path.relative_to(folder)).as_posix()
    values = re.findall(r"(?<![A-Za-z0-9])ses-([^\W_]+)", text, flags=re.IGNORECASE)
    return identifier(values[-1]) if values else "1"
