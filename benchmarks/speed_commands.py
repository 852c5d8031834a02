"""How fast the commands answer."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ratios import Ratio, median_seconds, report

COMMANDS = ("physioprior", "pa-tcnet", "pinnac", "snn-mi", "neurophysnet", "neurograph-tsc")


def run(name: str, *arguments: str) -> None:
    command = [str(Path(sys.executable).with_name(name)), *arguments]
    subprocess.run(command, check=True, capture_output=True)


def ratios() -> Iterator[Ratio]:
    tasks = (partial(run, name, "--help") for name in COMMANDS)
    torch, *helps = median_seconds(partial(run, "python", "-c", "import torch"), *tasks, rounds=2)
    yield Ratio("the slowest --help vs import torch", max(helps), torch, "s", 2)


if __name__ == "__main__":
    sys.exit(0 if report(ratios()) else 1)
