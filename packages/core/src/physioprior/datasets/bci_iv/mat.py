"""The MATLAB copies in the BNCI Horizon 2020 collection, which MOABB downloads too."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.io import loadmat

from physioprior._utils.errors import error_context, reraise_as
from physioprior.datasets.bci_iv.competitions import SECONDS, Competition
from physioprior.io.containers.mat_elements import check_mat
from physioprior.io.trials.labelled import epoch_raw, with_subject
from physioprior.signals.positions import standard_montage
from physioprior.signals.trials import Trials

_EOG = ("EOG1", "EOG2", "EOG3")  # the last channels


def read(competition: Competition, subject: str, files: Sequence[Path]) -> list[Trials]:
    """Each run's trials. In 2a a file is a session, and in 2b a run is."""
    parts: list[Trials] = []
    is_file_a_session = len(competition.sessions) == len(files)
    for number, path in enumerate(files, start=1):
        with error_context(path), reraise_as("It is damaged. Delete it, and download it again."):
            for run in read_runs(path):
                session = number if is_file_a_session else len(parts) + 1
                parts.append(with_subject(_cut_trials(competition, run), subject, str(session)))
    return parts


def read_runs(path: Path) -> list[Any]:
    """The runs that have trials. It raises ValueError on a file that is cut or corrupt."""
    try:
        check_mat(path)
        runs = np.atleast_1d(loadmat(path, struct_as_record=False, squeeze_me=True)["data"])
        return [run for run in runs if np.size(run.trial)]
    except Exception as error:  # SciPy raises many kinds
        raise ValueError("it is no whole MAT file") from error


def _cut_trials(competition: Competition, run: Any) -> Trials:
    """``run.X`` is (samples, channels) in µV, and ``run.trial`` counts samples from 1."""
    names, sfreq = list(competition.channels), float(run.fs)
    info = mne.create_info([*names, *_EOG], sfreq, ["eeg"] * len(names) + ["eog"] * len(_EOG))
    raw = mne.io.RawArray(1e-6 * run.X.T, info, verbose="error")
    raw.set_montage(standard_montage(), verbose="error")
    cues = (np.ravel(run.trial) - 1) / sfreq + competition.cue_delay
    labels = np.array(competition.classes)[np.ravel(run.y).astype(int) - 1]
    return epoch_raw(raw, names, cues, labels, round(SECONDS * sfreq))
