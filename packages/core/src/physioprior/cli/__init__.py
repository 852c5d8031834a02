"""The commands that every paper inherits. Nothing heavy is imported until one runs."""

import atexit
import gc
import pkgutil
import sys
from pathlib import Path
from typing import Any

import typer

from physioprior.cli.flags import option
from physioprior.cli.study_command import add_study_command
from physioprior.studies.runs.options import Options

_GC_THRESHOLD = 50_000  # allocations between two garbage collections


class App(typer.Typer):
    """A Typer app that starts and exits faster when it runs as an installed command."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        script = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
        # Garbage collection takes a fifth of the time of importing torch. Only an installed
        # command tunes it, since a user's program that calls the app goes on afterwards.
        if script.name == self.info.name or script.parent.name == f"{self.info.name}.exe":
            gc.set_threshold(_GC_THRESHOLD)
            atexit.register(_skip_last_collection)
        return super().__call__(*args, **kwargs)


def _skip_last_collection() -> None:
    """The garbage collection at exit takes a fifth of the run time on a short ECG."""
    if "triton" not in sys.modules:  # Triton would report leaks
        gc.freeze()


def new_app(name: str, summary: str) -> App:
    app = App(name=name, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help=summary)(lambda: None)
    return app


def make_app(name: str, summary: str, study: str, *, datasets: str, tables: str) -> App:
    """Create a paper's app, with the command ``reproduce``.

    ``study`` locates its ``Study``, as ``"module:NAME"``. ``datasets`` and ``tables`` list the
    choices for ``--help``, which must not import the study.
    """

    def run(options: Options, command_line: str) -> Any:
        from physioprior.studies.reproduce import reproduce

        return reproduce(pkgutil.resolve_name(study), options, command_line)

    app = new_app(name, summary)
    add_study_command(
        app,
        "reproduce",
        "Compute the paper's tables and write a report. Repeat the command to resume.",
        run,
        dataset_names=datasets.split(", "),
        dataset=option("NAME", f"One of: {datasets}.", "the paper's"),
        table=option("A,B|all", f"The tables to compute, from: {tables}.", "main"),
        out=option("DIR", "The result folder.", f"results/{name}-DATASET"),
    )
    return app
