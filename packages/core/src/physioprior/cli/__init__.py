"""The commands that every paper inherits. Nothing heavy is imported until one runs."""

import atexit
import gc
import pkgutil
import sys
from pathlib import Path
from typing import Any

import typer

from physioprior.cli.study_command import Help, add_study_command
from physioprior.studies.runs.options import Options


class App(typer.Typer):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        script = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
        # Garbage collection takes a fifth of the time of importing torch. Only an installed
        # command tunes it, since a user's program that calls the app goes on afterwards.
        if script.name == self.info.name or script.parent.name == f"{self.info.name}.exe":
            gc.set_threshold(50_000)
            atexit.register(_skip_last_collection)
        return super().__call__(*args, **kwargs)


def _skip_last_collection() -> None:
    """It takes a fifth of a short ECG's command. Without it, Triton would report leaks."""
    if "triton" not in sys.modules:
        gc.freeze()


def new_app(name: str, summary: str) -> App:
    app = App(name=name, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help=summary)(lambda: None)
    return app


def make_app(name: str, summary: str, study: str, *, datasets: str, tables: str) -> App:
    """The command ``name`` of a paper whose ``Study`` is at ``study``, as ``"module:NAME"``."""

    def run(options: Options, command: str) -> Any:
        from physioprior.studies.reproduce import reproduce

        return reproduce(pkgutil.resolve_name(study), options, command)

    app = new_app(name, summary)
    usual = Help(
        datasets,
        "the paper's",
        tables,
        "main",
        f"results/{name}-DATASET",
        datasets.split(", "),
    )
    about = "Run the paper's tables and write a report. The same command resumes."
    add_study_command(app, "reproduce", about, usual, run)
    return app
