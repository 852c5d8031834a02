"""How fast the commands answer, and what a second job brings."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ratios import Ratio, median_seconds, report

COMMANDS = ("physioprior", "pa-tcnet", "pinnac", "snn-mi", "neurophysnet", "neurograph-tsc")
_STUDY = ("reproduce", "--dataset=simulated", "--models=snn-mi")


def run(name: str, *arguments: str) -> None:
    subprocess.run(
        [Path(sys.executable).with_name(name), *arguments], check=True, capture_output=True
    )


def study_seconds(*options: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        run("snn-mi", *_STUDY, *options, f"--out={out}")
        return time.perf_counter() - started


def ratios() -> Iterator[Ratio]:
    tasks = (partial(run, name, "--help") for name in COMMANDS)
    torch, *helps = median_seconds(partial(run, "python", "-c", "import torch"), *tasks, rounds=3)
    for name, seconds in zip(COMMANDS, helps, strict=True):
        yield Ratio(f"{name} --help vs import torch", seconds, torch, "s", 2)
    study_seconds("--budget=smoke", "--subjects=1", "--jobs=1")  # compiles the kernels
    turns = [(study_seconds("--jobs=2"), study_seconds("--jobs=1")) for _ in range(3)]
    two, one = map(statistics.median, zip(*turns, strict=True))
    yield Ratio("a study, two jobs vs one", two, one, "s", 1)


if __name__ == "__main__":
    sys.exit(0 if report(ratios()) else 1)
