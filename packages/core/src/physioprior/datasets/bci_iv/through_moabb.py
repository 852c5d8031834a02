"""The MATLAB copies of the BNCI Horizon 2020 collection, which MOABB reads."""

import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from physioprior.datasets.bci_iv.competitions import SECONDS, Competition
from physioprior.errors import InputError, concerning, import_extra, listing
from physioprior.files.trials.labelled import cut_at, owned
from physioprior.signals.trials import Trials


@contextmanager
def _dataset(competition: Competition, root: Path) -> Iterator[Any]:
    """MOABB's data set, confined to ``root``.

    Without these variables, MOABB writes to the user's MNE configuration, and asks a mirror even
    for files that it has.
    """
    settings = dict.fromkeys(("MNE_DATA", "MNE_DATASETS_BNCI_PATH"), str(root))
    settings["MOABB_DOWNLOAD_PROVIDER"] = "upstream"
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore")  # about MOABB's own use of other libraries
            yield getattr(
                import_extra("moabb.datasets", "moabb"), f"BNCI2014_{competition.number}"
            )()
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(before)


def read(competition: Competition, subject: str, files: Sequence[Path]) -> list[Trials]:
    """Each run's trials. MOABB gets links in its own layout, so the files may lie anywhere."""
    with TemporaryDirectory() as root, _dataset(competition, Path(root)) as dataset:
        folder = Path(root, competition.moabb_folder)
        folder.mkdir(parents=True)
        for stem, path in zip(competition.mat_stems(subject), files, strict=True):
            try:
                (folder / f"{stem}.mat").symlink_to(path.resolve())
            except OSError:  # Windows grants links to few users
                shutil.copy(path, folder / f"{stem}.mat")
        try:
            sessions = dataset.get_data([int(subject)])[int(subject)].values()
        except Exception as error:  # SciPy and MOABB raise many kinds on a damaged file
            raise InputError(
                f"MOABB cannot read one of {listing(files)} ({type(error).__name__}: {error}). "
                "Download them again."
            ) from error
    with concerning(listing(files)):
        return [
            owned(_cut(competition, raw), subject, str(session))
            for session, runs in enumerate(sessions, start=1)
            for raw in runs.values()
        ]


def _cut(competition: Competition, raw: Any) -> Trials:
    # From the trigger channel: MOABB's events lose a trial that starts on the first sample.
    (marks,), sfreq = raw.get_data("stim"), raw.info["sfreq"]
    starts = np.flatnonzero(marks)
    labels = np.array(competition.classes)[marks[starts].astype(int) - 1]
    cues = starts / sfreq + competition.cue_delay
    return cut_at(raw, competition.channels, cues, labels, round(SECONDS * sfreq))
