"""The options of one run of `reproduce` or `bench`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from physioprior._utils.choices import check_budget_and_seed, check_device
from physioprior._utils.errors import check_number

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

    def check(self) -> None:
        """Check the options that do not depend on the study."""
        check_budget_and_seed(self.budget, self.seed)
        check_number("--seeds", self.seeds, 1, min(_MAX_SEEDS, 2**32 - self.seed), whole=True)
        check_number("--trials", self.trials, 0, whole=True)
        check_device(self.device)
        if self.jobs is not None:
            check_number("--jobs", self.jobs, 1, whole=True)
