"""The project's checks. ``uv run nox`` runs the first five, in the workspace's environment."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import nox
from nox.command import CommandFailed

nox.options.sessions = ["lint", "types", "docs", "tests", "triton"]
nox.options.default_venv_backend = "none"  # one copy of torch is enough

PYTHON = [sys.executable] if find_spec("physioprior") else ["uv", "run", "python"]
WORKERS = ["--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"]


@nox.session
def lint(session: nox.Session) -> None:
    """Check the style and format of all code, and the direction of the source's imports."""
    session.run(*PYTHON, "-m", "ruff", "check")
    session.run(*PYTHON, "-m", "ruff", "format", "--check")
    session.run(*PYTHON, "-c", "from importlinter import cli; cli.lint_imports_command()")


@nox.session
def types(session: nox.Session) -> None:
    """Check the source's annotations."""
    session.run(*PYTHON, "-m", "mypy")


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/. A broken link or a wrong docstring is an error."""
    session.run(*PYTHON, "-m", "mkdocs", "build", "--strict", *session.posargs)


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests. Those on real recordings need $PHYSIOPRIOR_DATA."""
    # One thread each: threads that spin while they wait would starve the other workers.
    session.run(*PYTHON, "-m", "pytest", *WORKERS, *session.posargs, env={"OMP_NUM_THREADS": "1"})


@nox.session
def triton(session: nox.Session) -> None:
    """Check the GPU code without a GPU: interpreted, compiled, and on a pretend device."""
    if sys.platform != "linux":
        session.skip("torch brings Triton only on Linux")
    pytest, one = [*PYTHON, "-m", "pytest", *session.posargs], {"OMP_NUM_THREADS": "1"}
    # Each of these settings holds for a whole process, from before Triton or torch is used.
    interpreted = one | {"TRITON_INTERPRET": "1"}
    session.run(*pytest, *WORKERS, "tests/gpu/test_interpreted.py", env=interpreted)
    others = "tests/gpu/test_compiled.py", "tests/gpu/test_pretend_device.py"
    session.run(*pytest, *WORKERS, *others, env=one)


@nox.session
def install(session: nox.Session) -> None:
    """Install each paper alone, from wheels and from git, and run it."""
    session.run(sys.executable, "tools/check_install.py", *session.posargs)


@nox.session
def bench(session: nox.Session) -> None:
    """Compare all papers on the data sets that are present. It takes the command's options."""
    session.run(
        *PYTHON, "-c", "from physioprior.cli.main import app; app()", "bench", *session.posargs
    )


def _run_benchmarks(session: nox.Session, pattern: str) -> None:
    short = []
    for script in sorted(Path("benchmarks").glob(pattern)):
        try:
            session.run(*PYTHON, str(script), *session.posargs)
        except CommandFailed:
            short.append(script.name)
    if short:
        session.error(f"{', '.join(short)} failed")


@nox.session
def speed(session: nox.Session) -> None:
    """Measure fits, kernels and live decisions against their peers, and fail on a regression."""
    _run_benchmarks(session, "speed_*.py")


@nox.session
def scale(session: nox.Session) -> None:
    """Measure the commands' time and memory on long recordings."""
    _run_benchmarks(session, "scale_*.py")


@nox.session
def gpu(session: nox.Session) -> None:
    """Check and time the kernels, studies and training steps on a GPU, as a page of Markdown."""
    status = subprocess.run([*PYTHON, "benchmarks/gpu_report.py", *session.posargs]).returncode
    if status == 3:
        session.skip("it did not run, for lack of a GPU")
    if status:
        session.error("please paste the report into a bug report")
