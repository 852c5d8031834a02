"""The ``physioprior`` command."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from physioprior._utils.console import show
from physioprior.cli import flags, new_app
from physioprior.cli.flags import option, report_input_errors
from physioprior.cli.study_command import Help, add_study_command
from physioprior.studies.runs.options import Options

app = new_app("physioprior", "Recordings, data sets and the benchmark of the physioprior papers.")
_FILE = typer.Argument(metavar="FILE", help="The recording.")


@app.command()
def datasets(
    data: Path | None = option("DIR", "Where to look.", "$PHYSIOPRIOR_DATA, the cache"),
) -> None:
    """Say which data sets are present, and how to get the others."""
    with report_input_errors():
        from physioprior.cli.commands.datasets import list_datasets

        for line in list_datasets(data):
            show(line)


@app.command()
def inspect(
    files: list[Path] = flags.FILES,
    sfreq: float | None = flags.SFREQ,
    markers: str | None = flags.MARKERS,
    as_json: bool = typer.Option(
        False, "--json", help="Print a list, with an object for each file."
    ),
) -> None:
    """Say what is in your recordings, what would be used, and what would be left out and why."""
    with report_input_errors():
        from physioprior.cli.commands.inspect import inspect as run

        run(files, sfreq, markers, as_json)


@app.command()
def replay(
    file: Path = _FILE,
    name: str = typer.Option(..., metavar="LSL_NAME", help="The stream's name."),
    speed: float = option("X", "Play so many times faster than life.", default=1),
    loop: bool = typer.Option(False, "--loop", help="Start again at the end, until Ctrl-C."),
    sfreq: float | None = flags.SFREQ,
    markers: str | None = flags.MARKERS,
    network: bool = flags.NETWORK,
) -> None:
    """Play a recording as a live LSL stream, in place of a headset."""
    with report_input_errors(), suppress(KeyboardInterrupt):
        from physioprior.cli.commands.replay import replay as run

        run(file, name, sfreq=sfreq, markers=markers, speed=speed, loop=loop, network=network)


def _bench(options: Options, command: str) -> Any:
    from physioprior.studies.bench import bench

    return bench(options, command)


_DATASETS = "those that 'physioprior datasets' lists"
_USUAL = Help(
    _DATASETS,
    "all that are present",
    "the data sets' names",
    "all",
    "results/bench",
    (),
)
_ABOUT = "Compare every installed paper on the same data and splits. The same command resumes."
add_study_command(app, "bench", _ABOUT, _USUAL, _bench)
