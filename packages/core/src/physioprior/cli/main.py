"""The ``physioprior`` command."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from physioprior.cli import flags, new_app
from physioprior.cli.arguments import DATA, CompareArgs, ReplayArgs
from physioprior.cli.flags import register_command, report_input_errors, switch
from physioprior.cli.study_command import add_study_command
from physioprior.studies.runs.options import Options

app = new_app("physioprior", "Recordings, data sets and the benchmark of the physioprior papers.")


@app.command()
def datasets(data: Path | None = DATA) -> None:
    """List the data sets that are present, and how to get the others."""
    with report_input_errors():
        from physioprior.cli.commands.datasets import list_datasets

        list_datasets(data)


@app.command()
def inspect(
    files: list[Path] = flags.FILES,
    sfreq: float | None = flags.SFREQ,
    markers: str | None = flags.MARKERS,
    as_json: bool = switch("--json", "Print a JSON list, with an object for each file."),
) -> None:
    """Show what is in your recordings, what would be used, and what would be left out and why."""
    with report_input_errors():
        from physioprior.cli.commands.inspect import inspect

        inspect(files, sfreq, markers, as_json)


@register_command(app)
def replay(args: ReplayArgs) -> None:
    """Play a recording as a live LSL stream, in place of a headset."""
    with suppress(KeyboardInterrupt):
        from physioprior.cli.commands.replay import replay

        replay(args)


@register_command(app)
def compare(args: CompareArgs) -> None:
    """Print one table from result folders, with paired tests where their splits are the same."""
    from physioprior.cli.commands.compare import compare

    compare(args)


def _run_bench(options: Options, command_line: str) -> Any:
    from physioprior.studies.bench import bench

    return bench(options, command_line)


_BENCH_HELP = (
    "Compare the papers and your own models on the same data and splits. Repeat it to resume."
)
add_study_command(app, "bench", _BENCH_HELP, _run_bench)
