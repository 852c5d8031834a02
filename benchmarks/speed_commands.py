"""How fast the commands answer, what a second job brings, and what a first study costs."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ratios import Ratio, median_seconds, report

COMMANDS = ("physioprior", "pa-tcnet", "pinnac", "snn-mi", "neurophysnet", "neurograph-tsc")
RELEASED = "fa86f6f"

_JOBS = ("snn-mi", "reproduce", "--dataset=simulated", "--models=snn-mi")
_FIRST = ("reproduce", "--dataset=simulated", "--models=pa-tcnet-tuned,tangent-space")


def run(name: str, *arguments: str, **variables: str) -> None:
    command = [str(Path(sys.executable).with_name(name)), *arguments]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)


def study(*command: str, is_cold: bool = False, **variables: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        variables |= {"NUMBA_CACHE_DIR": str(Path(out, "kernels"))} if is_cold else {}
        run(*command, f"--out={out}", **variables)


def first_study() -> Iterator[Ratio]:
    """The README's, with no kernel compiled. The release runs from this clone's history."""
    git = ["git", "-C", str(Path(__file__).parents[1]), "archive", RELEASED, "packages"]
    if (archive := subprocess.run(git, capture_output=True)).returncode:
        print(f"The first study was not measured: this clone lacks {RELEASED}.")
        return
    with (
        tempfile.TemporaryDirectory() as old,
        tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar,
    ):
        tar.extractall(old, filter="data")
        run("python", "-m", "compileall", old)
        paths = os.pathsep.join(map(str, Path(old).glob("packages/*/src")))
        released = ("python", "-c", "from pa_tcnet.cli import app; app()", *_FIRST)
        ours, theirs = median_seconds(
            partial(study, "pa-tcnet", *_FIRST, is_cold=True),
            lambda: study(*released, is_cold=True, PYTHONPATH=paths),
            rounds=1,
            untimed=0,
        )
    yield Ratio(f"the first study, cold, vs {RELEASED}", ours, theirs, "s", 1.5)


def ratios() -> Iterator[Ratio]:
    tasks = (partial(run, name, "--help") for name in COMMANDS)
    torch, *helps = median_seconds(partial(run, "python", "-c", "import torch"), *tasks, rounds=2)
    yield Ratio("the slowest --help vs import torch", max(helps), torch, "s", 2)
    study(*_JOBS, "--budget=smoke", "--subjects=1", "--jobs=1")  # compiles the kernels
    studies = (partial(study, *_JOBS, f"--jobs={jobs}") for jobs in (2, 1))
    two, one = median_seconds(*studies, rounds=2, untimed=0)
    yield Ratio("a study, two jobs vs one", two, one, "s", 1.4)
    yield from first_study()


if __name__ == "__main__":
    sys.exit(0 if report(ratios()) else 1)
