"""A folder of the user's own recordings, named as in BIDS: `sub-01/ses-02/….edf`."""

import re
import warnings
from pathlib import Path

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets.request import MissingDataError, Request
from physioprior.io.bids import files_under
from physioprior.io.subjects import find_subjects
from physioprior.io.trials.labelled import join_files, read_labelled_trials
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, normalise_id
from physioprior.signals.trials import Trials

# The formats that need no option, and whose suffix no other file in such a folder has
_SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".cnt", ".xdf", ".easy")
_INSTRUCTIONS = (
    f"Point --data at a folder of recordings ({format_list(_SUFFIXES)}) whose paths name the "
    "subject and, if there are several, the session: sub-01/ses-02/run.edf or "
    "sub-01_ses-02_epo.fif."
)


def load(request: Request) -> Trials:
    folder = request.search_folders()[0]
    paths = [path for path in files_under(folder) if path.name.lower().endswith(_SUFFIXES)]
    if not paths:
        problem = "holds no recordings" if folder.is_dir() else "is not a folder"
        raise MissingDataError(f"{folder} {problem}.", _INSTRUCTIONS)

    # The folder's own name may give the subject or the session. The folders above it may not.
    short_paths = {path: folder.resolve().name / path.relative_to(folder) for path in paths}
    subject_of = dict(zip(paths, find_subjects(list(short_paths.values())), strict=True))
    if unnamed := [path for path in paths if subject_of[path] == UNKNOWN_SUBJECT]:
        names = format_list(unnamed, 3)
        raise InputError(f"No subject is named in the path of {names}. {_INSTRUCTIONS}")

    epoch_spec = request.apply_view(request.epoch_spec)
    parts = {}
    for subject in request.choose("subject", subject_of.values(), folder):
        for path in paths:
            if subject_of[path] == subject:
                session = _session(short_paths[path])
                parts[path] = read_labelled_trials(path, epoch_spec, subject, session)
    trials = join_files(parts)
    assert trials.labels is not None
    if absent := sorted(set((request.epoch_spec.events or {}).values()) - set(trials.labels)):
        warnings.warn(f"No file has an event of the class {format_list(absent)}.", stacklevel=2)
    return trials


def _session(path: Path) -> str:
    """Return the value of the last `ses-value` in the path, or "1"."""
    values = re.findall(r"(?<![A-Za-z0-9])ses-([^\W_]+)", path.as_posix(), flags=re.IGNORECASE)
    return normalise_id(values[-1]) if values else "1"
