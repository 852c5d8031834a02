"""How fast the commands answer, and what a second job brings."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ratios import Ratio, median_seconds, report

COMMANDS = ("physioprior", "pa-tcnet", "pinnac", "snn-mi", "neurophysnet", "neurograph-tsc")

_JOBS = ("snn-mi", "reproduce", "--dataset=simulated", "--models=snn-mi")


def run(name: str, *arguments: str) -> None:
    command = [str(Path(sys.executable).with_name(name)), *arguments]
    subprocess.run(command, check=True, capture_output=True)


def study(*command: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        run(*command, f"--out={out}")


def ratios() -> Iterator[Ratio]:
    tasks = (partial(run, name, "--help") for name in COMMANDS)
    torch, *helps = median_seconds(partial(run, "python", "-c", "import torch"), *tasks, rounds=2)
    yield Ratio("the slowest --help vs import torch", max(helps), torch, "s", 2)
    study(*_JOBS, "--budget=smoke", "--subjects=1", "--jobs=1")  # compiles the kernels
    studies = (partial(study, *_JOBS, f"--jobs={jobs}") for jobs in (2, 1))
    two, one = median_seconds(*studies, rounds=2, untimed=0)
    yield Ratio("a study, two jobs vs one", two, one, "s", 1.4)


if __name__ == "__main__":
    sys.exit(0 if report(ratios()) else 1)
