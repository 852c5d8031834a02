"""A folder of the user's own recordings, in any format, whose paths name the subjects."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from physioprior._utils.errors import InputError, error_context, format_list
from physioprior.datasets.request import WHOLE_CAP, MissingDataError, Request
from physioprior.io.bids import files_under
from physioprior.io.opening import find_recordings, open_recording
from physioprior.io.subjects import find_subjects, subject_in_path
from physioprior.io.trials.epoching import apply_montage
from physioprior.io.trials.labelled import cued_trials, drop_rare_classes, join_files, with_subject
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, normalise_id
from physioprior.signals.trials import Trials

# A file of these types is a recording for sure. Any other may be a log, a questionnaire or notes.
_EEG_SUFFIXES = (
    ".edf",
    ".bdf",
    ".gdf",
    ".vhdr",
    ".set",
    ".fif",
    ".fif.gz",
    ".cnt",
    ".xdf",
    ".easy",
)
_MIN_SIZE_SHARE = 0.1  # of the smallest recording of its type; a heuristic, since logs are short
_INSTRUCTIONS = (
    "Point --data at a folder of recordings whose paths name the subject and, if there are "
    "several, the session: sub-01/ses-02/run.edf, sub-01_ses-02.csv or alice/run1.csv."
)


def load(request: Request) -> Trials:
    folder = request.search_folders()[0]
    subject_of = _find_subjects(folder)
    subjects = request.choose("subject", subject_of.values(), folder)
    parts: dict[Path, Trials] = {}
    errors: dict[Path, InputError] = {}
    for path in (path for name in subjects for path in subject_of if subject_of[path] == name):
        try:
            with error_context(path):
                session = _session(_short_path(path, folder))
                parts[path] = with_subject(_read_file(path, request), subject_of[path], session)
        except InputError as error:
            if _is_eeg_format(path):
                raise
            errors[path] = error
    _report_failures(errors, list(parts), subject_of)

    trials = join_files(parts)
    assert trials.labels is not None
    if not (events := request.epoch_spec.events):
        return drop_rare_classes(trials)
    if absent := sorted(set(events.values()) - set(trials.labels)):
        warnings.warn(f"No file has an event of the class {format_list(absent)}.", stacklevel=2)
    return trials


def _is_eeg_format(path: Path) -> bool:
    return path.name.lower().endswith(_EEG_SUFFIXES)


def _short_path(path: Path, folder: Path) -> Path:
    """The folder's own name may give the subject or the session. The folders above it may not."""
    return folder.resolve().name / path.relative_to(folder)


def _find_subjects(folder: Path) -> dict[Path, str]:
    """The subject of each file that may be a recording."""
    files = files_under(folder)
    result_folders = {path.parent for path in files if path.name == "run.json"}
    paths = find_recordings(
        path for path in files if _is_eeg_format(path) or result_folders.isdisjoint(path.parents)
    )
    if not paths:
        problem = "holds no recordings" if folder.is_dir() else "is not a folder"
        raise MissingDataError(f"{folder} {problem}.", _INSTRUCTIONS)
    subjects = find_subjects([_short_path(path, folder) for path in paths])
    named = {p: name for p, name in zip(paths, subjects, strict=True) if name != UNKNOWN_SUBJECT}
    if unnamed := [path for path in paths if path not in named]:
        problem = f"No subject is named in the path of {format_list(unnamed, 3)}"
        if not named or any(map(_is_eeg_format, unnamed)):
            raise InputError(f"{problem}. {_INSTRUCTIONS}")
        warnings.warn(f"{problem}. Such files are left out.", stacklevel=2)
    return named


def _report_failures(
    errors: Mapping[Path, InputError], recordings: Sequence[Path], subject_of: Mapping[Path, str]
) -> None:
    """Raise for a file that seems to be a recording. A log or a README only gets a note."""
    subjects_read = {subject_of[path] for path in recordings}
    for path in sorted(errors, key=lambda path: -path.stat().st_size):
        sizes = [other.stat().st_size for other in recordings if other.suffix == path.suffix]
        is_alike = sizes and path.stat().st_size >= _MIN_SIZE_SHARE * min(sizes)
        is_lost_subject = subject_of[path] not in subjects_read and (
            subject_in_path(path) == subject_of[path]
        )
        if is_alike or is_lost_subject or not recordings:
            raise errors[path]
    if errors:
        warnings.warn(f"Left out as no recordings: {format_list(errors, 3)}.", stacklevel=2)


def _read_file(path: Path, request: Request) -> Trials:
    recording = open_recording(path, request.sfreq, request.markers)
    channels = None if request.view == WHOLE_CAP else request.channels
    epoch_spec = request.apply_view(request.epoch_spec)
    if not request.montage:
        return cued_trials(recording, epoch_spec, channels or ())
    apply_montage(recording, request.montage)
    sites = channels or list(recording.montage)
    return replace(cued_trials(recording, epoch_spec, sites), ch_names=sites)


def _session(path: Path) -> str:
    """Return the value of the last `ses-value` in the path, or "1"."""
    values = re.findall(r"(?<![A-Za-z0-9])ses-([^\W_]+)", path.as_posix(), flags=re.IGNORECASE)
    return normalise_id(values[-1]) if values else "1"
