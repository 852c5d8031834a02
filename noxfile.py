"""The project's checks. ``uv run nox`` runs the first three, in the workspace's environment."""

import sys
from importlib.util import find_spec
from pathlib import Path

import nox
from nox.command import CommandFailed

nox.options.sessions = ["lint", "types", "tests"]
nox.options.default_venv_backend = "none"  # one copy of torch is enough

PYTHON = [sys.executable] if find_spec("physioprior") else ["uv", "run", "python"]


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
def tests(session: nox.Session) -> None:
    """Run the tests. Those on real recordings need $PHYSIOPRIOR_DATA."""
    workers = ["--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"]
    # One thread each: threads that spin while they wait would starve the other workers.
    session.run(*PYTHON, "-m", "pytest", *workers, *session.posargs, env={"OMP_NUM_THREADS": "1"})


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


@nox.session
def speed(session: nox.Session) -> None:
    """Measure each fast path against its peer, and fail where one falls short."""
    short = []
    for script in sorted(Path("benchmarks").glob("speed_*.py")):
        try:
            session.run(*PYTHON, str(script), *session.posargs)
        except CommandFailed:
            short.append(script.name)
    if short:
        session.error(f"{', '.join(short)} failed")


@nox.session
def gpu(session: nox.Session) -> None:
    """Compare the CUDA kernels with their plain twins."""
    probe = "import torch; print('CUDA devices:', torch.cuda.device_count())"
    if "CUDA devices: 0" in str(session.run(*PYTHON, "-c", probe, silent=True)):
        session.skip("there is no CUDA GPU on this machine, so nothing was compared")
    session.run(*PYTHON, "-m", "pytest", "-m", "gpu", *session.posargs)
