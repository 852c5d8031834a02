"""The options and the output that ``reproduce`` and ``bench`` share."""

import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from physioprior.cli.arguments import (
    Budget,
    Device,
    comma_list,
    event_map,
    mistakes_reported,
    option,
)
from physioprior.studies.options import Options
from physioprior.text import printable

_PROTOCOLS = (
    "loso, holdout, kfold, kfold-first, kfold-last, subject-kfold, inter-patient, and the leaky "
    "shuffled-windows, kfold-peeking and loso-best-epoch"
)


@dataclass(frozen=True)
class Help:
    """The choices and defaults that ``--help`` names, since it must not import a study."""

    datasets: str
    dataset: str
    tables: str
    table: str
    out: str


def add_study_command(
    app: typer.Typer, name: str, summary: str, usual: Help, run: Callable[[Options, str], Any]
) -> None:
    """``run`` gets the options and the command line, and returns an ``Outcome``."""

    @app.command(name, help=summary)
    def command(
        dataset: Annotated[
            str | None, option("NAME", f"One of: {usual.datasets}.", usual.dataset)
        ] = None,
        data: Annotated[
            Path | None,
            option(
                "DIR", "The data set's folder, or the one above.", "$PHYSIOPRIOR_DATA, the cache"
            ),
        ] = None,
        table: Annotated[
            str | None, option("A,B|all", f"From: {usual.tables}.", usual.table)
        ] = None,
        models: Annotated[str | None, option("A,B", "Only these rows.")] = None,
        subjects: Annotated[str | None, option("1,2", "Only these subjects.")] = None,
        protocol: Annotated[
            str | None, option("NAME", f"One of: {_PROTOCOLS}.", "the table's")
        ] = None,
        test_sessions: Annotated[
            str | None, option("4,5", "The sessions that holdout tests on.", "the last")
        ] = None,
        events: Annotated[
            str | None, option("T1=left,T2=right", "For files: the cues and their classes.", "all")
        ] = None,
        tmin: Annotated[
            float | None, option("S", "For files: a trial's start after its cue.")
        ] = None,
        tmax: Annotated[
            float | None, option("S", "For files: a trial's end after its cue.")
        ] = None,
        ica: Annotated[
            bool | None,
            Option(help="Remove EEG artefacts by ICA.", show_default="where the budget does"),
        ] = None,
        budget: Budget = "quick",
        trials: Annotated[
            int, option("N", "Tune each model with N Optuna trials in each training fold.", True)
        ] = 0,
        seed: Annotated[int, option("N", "Seeds the models and the test noise.", True)] = 0,
        jobs: Annotated[
            int | None, option("N", "Folds run at once, on a core each.", "the cores, up to 8")
        ] = None,
        scheduler: Annotated[
            str | None, option("ADDRESS", "Run the cells on this Dask scheduler.")
        ] = None,
        device: Device = "auto",
        out: Annotated[Path | None, option("DIR", "The result folder.", usual.out)] = None,
    ) -> None:
        with mistakes_reported("Finished work is kept, and the same command resumes."):
            options = Options(
                dataset=dataset,
                data=data,
                tables=comma_list("--table", table),
                models=comma_list("--models", models),
                subjects=comma_list("--subjects", subjects),
                protocol=protocol,
                test_sessions=comma_list("--test-sessions", test_sessions),
                events=event_map(events),
                tmin=tmin,
                tmax=tmax,
                ica=ica,
                budget=budget,
                trials=trials,
                seed=seed,
                jobs=jobs,
                scheduler=scheduler,
                device=device,
                out=out,
            )
            from physioprior.cli.printing import print_outcome
            from physioprior.studies.reproduce import CellsFailed

            try:
                print_outcome(run(options, shlex.join([str(app.info.name), *sys.argv[1:]])))
            except CellsFailed as failed:
                if failed.outcome:
                    print_outcome(failed.outcome)
                for message in failed.messages:
                    typer.echo(printable(f"Error: {message}"), err=True)
                raise typer.Exit(2 if failed.is_mistake else 1) from None
