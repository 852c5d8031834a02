"""The options and the output that ``reproduce`` and ``bench`` share."""

import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import typer

from physioprior._utils.console import say
from physioprior._utils.errors import check_choice
from physioprior.cli import flags
from physioprior.cli.flags import comma_list, option, report_input_errors
from physioprior.io.epoch_spec import event_map
from physioprior.studies.runs.options import Options

_PROTOCOLS = (
    "loso, holdout, kfold, kfold-first, kfold-last, subject-kfold, subject-calibrated, "
    "inter-patient, and the leaky shuffled-windows, kfold-peeking and loso-best-epoch"
)


class Help(NamedTuple):
    """The choices and defaults that ``--help`` names, since it must not import a study."""

    datasets: str
    dataset: str
    tables: str
    table: str
    out: str
    names: Sequence[str]  # of the data sets, or none for all


def add_study_command(
    app: typer.Typer, name: str, summary: str, usual: Help, run: Callable[[Options, str], Any]
) -> None:
    """``run`` gets the options and the command line, and returns an ``Outcome``."""

    @app.command(name, help=summary)
    def command(
        dataset: str | None = option("NAME", f"One of: {usual.datasets}.", usual.dataset),
        data: Path | None = option(
            "DIR", "The data set's folder, or the one above.", "$PHYSIOPRIOR_DATA, the cache"
        ),
        table: str | None = option("A,B|all", f"From: {usual.tables}.", usual.table),
        models: str | None = option("A,B", "Only these rows."),
        subjects: str | None = option("1,2", "Only these subjects."),
        protocol: str | None = option("NAME", f"One of: {_PROTOCOLS}.", "the table's"),
        test_sessions: str | None = option(
            "4,5", "The sessions that holdout tests on.", "the last"
        ),
        events: str | None = option(
            "T1=left,T2=right", "For files: the cues and their classes.", "all"
        ),
        tmin: float | None = option("S", "For files: a trial's start after its cue."),
        tmax: float | None = option("S", "For files: a trial's end after its cue."),
        ica: bool | None = typer.Option(
            None, help="Remove EEG artefacts by ICA.", show_default="where the budget does"
        ),
        budget: str = flags.BUDGET,
        trials: int = option(
            "N", "Tune each model with N Optuna trials in each training fold.", default=0
        ),
        seed: int = option("N", "Seeds the models and the test noise.", default=0),
        seeds: int = option("N", "Repeat with N seeds, counting up from --seed.", default=1),
        jobs: int | None = option("N", "Folds run at once, on a core each.", "the cores, up to 8"),
        scheduler: str | None = option("ADDRESS", "Run the cells on this Dask scheduler."),
        device: str = flags.DEVICE,
        out: Path | None = option("DIR", "The result folder.", usual.out),
        overwrite: bool = flags.OVERWRITE,
    ) -> None:
        with report_input_errors("Finished work is kept, and the same command resumes."):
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
                seeds=seeds,
                jobs=jobs,
                scheduler=scheduler,
                device=device,
                out=out,
                overwrite=overwrite,
            )
            options.check()
            from physioprior.datasets import DATASETS

            if dataset is not None and dataset not in DATASETS:
                check_choice("data set", dataset, usual.names or DATASETS)
            _print(run, options, shlex.join([str(app.info.name), *sys.argv[1:]]))


def _print(run: Callable[[Options, str], Any], options: Options, command: str) -> None:
    from physioprior.cli.printing import print_outcome
    from physioprior.studies.reproduce import CellsFailed

    try:
        print_outcome(run(options, command))
    except CellsFailed as failed:
        if failed.outcome:
            print_outcome(failed.outcome)
        for message in failed.messages:
            say(f"Error: {message}")
        raise typer.Exit(2 if failed.is_input_error else 1) from None
