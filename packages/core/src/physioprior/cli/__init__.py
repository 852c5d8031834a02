"""The commands that every paper inherits. Nothing heavy is imported until one runs."""

import pkgutil
import sys
from functools import partial
from pathlib import Path
from typing import Any

import typer

from physioprior.cli.study_command import Help, add_study_command
from physioprior.runs.options import Options
from physioprior.startup import run_and_leave


class App(typer.Typer):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """A program of the user's that calls it must go on afterwards."""
        script = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
        is_installed = (
            script.name == self.info.name or script.parent.name == f"{self.info.name}.exe"
        )
        call = partial(super().__call__, *args, **kwargs)
        return run_and_leave(call) if is_installed else call()


def new_app(name: str, summary: str) -> App:
    app = App(name=name, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help=summary)(lambda: None)
    return app


def make_app(name: str, summary: str, study: str, *, datasets: str, tables: str) -> App:
    """The command ``name`` of a paper whose ``Study`` is at ``study``, as ``"module:NAME"``."""

    def run(options: Options, command: str) -> Any:
        from physioprior.commands.reproduce import reproduce

        return reproduce(pkgutil.resolve_name(study), options, command)

    app = new_app(name, summary)
    usual = Help(
        datasets,
        "the paper's",
        tables,
        "main",
        f"results/{name}-DATASET",
        datasets.split(", "),
        study.partition(":")[0],
    )
    about = "Run the paper's tables and write a report. The same command resumes."
    add_study_command(app, "reproduce", about, usual, run)
    return app
