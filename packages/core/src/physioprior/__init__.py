"""The shared core of the physioprior packages: EEG and ECG data, training and evaluation."""

from typing import TYPE_CHECKING

from physioprior._utils.errors import InputError
from physioprior._utils.lazy import lazy_exports

if TYPE_CHECKING:
    from physioprior.datasets import load_dataset, load_noise
    from physioprior.io.trials.reader import read_trials
    from physioprior.models.tracking.tracker import Tracker
    from physioprior.signals.beats import Beats
    from physioprior.signals.trials import Trials
    from physioprior.studies.bench.function import bench
    from physioprior.studies.user_models.settings import UserModel

__all__ = [
    "Beats",
    "InputError",
    "Tracker",
    "Trials",
    "UserModel",
    "bench",
    "load_dataset",
    "load_noise",
    "read_trials",
]

__getattr__ = lazy_exports(
    __name__,
    Beats="signals.beats",
    Tracker="models.tracking.tracker",
    Trials="signals.trials",
    UserModel="studies.user_models.settings",
    bench="studies.bench.function",
    load_dataset="datasets",
    load_noise="datasets",
    read_trials="io.trials.reader",
)
