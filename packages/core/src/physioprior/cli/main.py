"""The ``physioprior`` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from physioprior.cli import new_app
from physioprior.cli.arguments import mistakes_reported, option
from physioprior.cli.study_command import Help, add_study_command
from physioprior.studies.options import Options
from physioprior.text import printable

app = new_app("physioprior", "The data sets and the benchmark of the physioprior papers.")


@app.command()
def datasets(
    data: Annotated[
        Path | None, option("DIR", "Where to look.", "$PHYSIOPRIOR_DATA, the cache")
    ] = None,
) -> None:
    """Say which data sets are present, and how to get the others."""
    with mistakes_reported():
        from physioprior.datasets.presence import describe_datasets

        for line in describe_datasets(data):
            typer.echo(printable(line))


def _bench(options: Options, command: str) -> Any:
    from physioprior.bench import bench

    return bench(options, command)


add_study_command(
    app,
    "bench",
    "Compare every installed paper on the same data and splits. The same command resumes.",
    Help(
        "those that 'physioprior datasets' lists",
        "all that are present",
        "the data sets' names",
        "all",
        "results/bench",
    ),
    _bench,
)
