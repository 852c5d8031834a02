"""The options of one run of `reproduce` or `bench`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from physioprior._utils.choices import check_budget_and_seed, check_device
from physioprior._utils.errors import InputError, check_number

_MAX_SEEDS = 1000


@dataclass(frozen=True)
class Options:
    """None stands for the study's default. The field names are keys of `settings` in run.json."""

    dataset: str | None = None
    data: Path | None = None
    tables: Sequence[str] | None = None
    models: Sequence[str] | None = None
    subjects: Sequence[str] | None = None
    protocol: str | None = None
    test_sessions: Sequence[str] | None = None
    events: Mapping[str, str] | None = None
    tmin: float | None = None
    tmax: float | None = None
    channels: Sequence[str] | None = None
    montage: Sequence[str] | None = None
    markers: str | None = None
    sfreq: float | None = None
    shuffled_labels: bool = False
    ica: bool | None = None
    budget: str = "quick"
    trials: int = 0
    seed: int = 0
    seeds: int = 1
    jobs: int | None = None
    scheduler: str | None = None
    device: str = "auto"
    out: Path | None = None
    overwrite: bool = False
    # From `physioprior.bench`: the data themselves, and models by their names
    examples: Any = None
    model_objects: Mapping[str, Any] = field(default_factory=dict)

    def check(self) -> None:
        """Check the options that do not depend on the study."""
        check_budget_and_seed(self.budget, self.seed)
        check_number("--seeds", self.seeds, 1, min(_MAX_SEEDS, 2**32 - self.seed), whole=True)
        check_number("--trials", self.trials, 0, whole=True)
        check_device(self.device)
        for name in self.models or ():
            if name.lower().endswith(".py"):
                raise InputError(f"Name the model in {name} too, as in --models {name}:NAME.")
        if self.jobs is not None:
            check_number("--jobs", self.jobs, 1, whole=True)
