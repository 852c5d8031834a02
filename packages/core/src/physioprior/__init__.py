"""The core shared by the physioprior papers. Only the names in ``__all__`` are public."""

from typing import TYPE_CHECKING

from physioprior.errors import InputError
from physioprior.lazy import lazy_exports

if TYPE_CHECKING:
    from physioprior.datasets import load_dataset
    from physioprior.recordings.trials import Trials

__all__ = ["InputError", "Trials", "load_dataset"]

__getattr__ = lazy_exports(
    __name__, {"Trials": "physioprior.recordings.trials", "load_dataset": "physioprior.datasets"}
)
