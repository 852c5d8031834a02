"""The data sets, by name. A loader's module is imported only when it is asked for."""

import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from physioprior.datasets.request import Request
from physioprior.errors import InputError, check_choice
from physioprior.recordings.cut import Cut
from physioprior.recordings.trials import Trials


@dataclass(frozen=True)
class Dataset:
    module: str  # has load(request)
    description: str


DATASETS = {
    "simulated": Dataset(
        "physioprior.datasets.simulated", "Simulated motor imagery, left against right hand."
    ),
    "physionet-mi": Dataset(
        "physioprior.datasets.physionet_mi",
        "PhysioNet EEG Motor Movement/Imagery (Schalk et al.; ODC-By): healthy people imagining "
        "the left or the right fist, in runs 4, 8 and 12.",
    ),
    "files": Dataset("physioprior.datasets.files", "A folder of your own recordings."),
}


def load_dataset(
    name: str,
    data: str | os.PathLike[str] | None = None,
    *,
    subjects: Sequence[int | str] | None = None,
    events: Mapping[str, str] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
) -> Trials:
    """Load ``"simulated"``, ``"physionet-mi"`` or ``"files"`` as labelled trials in µV.

    ``data`` is the data set's folder or the one above it; the default is ``$PHYSIOPRIOR_DATA``,
    then the user's cache. For ``"files"``, ``events`` maps event names to classes, and ``tmin``
    and ``tmax`` give the window in seconds.
    """
    check_choice("data set", name, DATASETS)
    cut = Cut(events, tmin, tmax)
    if name != "files" and cut != Cut():
        raise InputError(f"{name} has fixed trials. Give events, tmin and tmax only with 'files'.")
    request = Request(None if data is None else Path(data), subjects, cut)
    return importlib.import_module(DATASETS[name].module).load(request)
