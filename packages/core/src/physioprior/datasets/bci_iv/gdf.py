"""The competition's own files. Those for evaluation hide their classes, which come separately."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

from physioprior._utils.errors import InputError, error_context, format_count
from physioprior.datasets.bci_iv.competitions import SECONDS, Competition
from physioprior.io.formats.gdf import read_raw
from physioprior.io.trials.labelled import epoch_raw, with_subject
from physioprior.signals.trials import Trials

_CUES = {"769": 1, "770": 2, "771": 3, "772": 4, "783": 0}  # event → class number, 0 if hidden
_LABELS = "classlabel"
_WHERE = "https://www.bbci.de/competition/iv/results/ (true labels)"


def holds_labels(path: Path) -> bool:
    try:
        return any(name == _LABELS for name, *_ in whosmat(path))
    except Exception:  # SciPy raises many kinds on a damaged file, which its reader then names
        return False


def read(
    competition: Competition, path: Path, label_files: Sequence[Path], subject: str, session: str
) -> Trials:
    """One session. Trials that the organisers flagged for artefacts are kept, as in MOABB."""
    with error_context(path):
        raw, names = read_raw(path), competition.channels
        if len(raw.ch_names) != len(names) + 3:
            raise InputError(
                f"It has {len(raw.ch_names)} channels, and {competition.name} has {len(names)} of "
                "EEG and 3 of EOG. Use the competition's own file."
            )
        cues = np.isin(raw.annotations.description, list(_CUES))
        numbers = np.array([_CUES[event] for event in raw.annotations.description[cues]])
        if not cues.any():
            raise InputError("It has no cues, which come last in a GDF file. Download it again.")
        if not numbers.all():
            numbers = _true_labels(path, label_files, len(numbers))
        if not np.isin(numbers, range(1, len(competition.classes) + 1)).all():
            raise InputError(
                f"Its classes are not numbered 1 to {len(competition.classes)}. Use the "
                f"competition's own file, and the labels from {_WHERE}."
            )
        labels = np.array(competition.classes)[numbers.astype(int) - 1]
        length = round(SECONDS * raw.info["sfreq"])
        # By position: most of 2a's channels are just called "EEG".
        trials = epoch_raw(raw, raw.ch_names[:-3], raw.annotations.onset[cues], labels, length)
        return with_subject(replace(trials, ch_names=names), subject, session)


def _true_labels(recording: Path, candidates: Sequence[Path], cues: int) -> NDArray[np.float64]:
    path = next(filter(holds_labels, candidates), None)
    if path is None:
        other = f" {candidates[0]} is another file: it has no {_LABELS}." if candidates else ""
        raise InputError(
            f"This evaluation file hides its classes, and its label file {recording.stem}.mat was "
            f"not found.{other} Fetch it from {_WHERE}, and put it beside the recording or in a "
            "folder there."
        )
    try:
        numbers = np.asarray(loadmat(path)[_LABELS], float).ravel()
    except Exception as error:
        raise InputError(f"{path} is damaged ({error}). Fetch it again from {_WHERE}.") from error
    if len(numbers) != cues:
        raise InputError(
            f"It has {format_count(cues, 'cue')}, but {path} has "
            f"{format_count(len(numbers), 'label')}. Fetch this session's own from {_WHERE}."
        )
    return numbers
