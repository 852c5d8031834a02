"""The commands that every paper inherits. Nothing heavy is imported until one runs."""

import pkgutil
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from physioprior.cli.arguments import comma_list, event_map, mistakes_reported, option
from physioprior.studies.options import Options

_PROTOCOLS = (
    "loso, holdout, kfold, kfold-first, kfold-last, subject-kfold, inter-patient, and the leaky "
    "shuffled-windows, kfold-peeking and loso-best-epoch"
)


def make_app(name: str, summary: str, study: str, *, datasets: str, tables: str) -> typer.Typer:
    """The command ``name`` of a paper whose ``Study`` is at ``study``, as ``"module:NAME"``.

    ``datasets`` and ``tables`` list its own for the help, which must not import the study.
    """
    app = typer.Typer(
        name=name, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback(help=summary)(lambda: None)

    @app.command()
    def reproduce(
        dataset: Annotated[
            str | None, option("NAME", f"One of: {datasets}.", "the paper's")
        ] = None,
        data: Annotated[
            Path | None,
            option(
                "DIR", "The data set's folder, or the one above.", "$PHYSIOPRIOR_DATA, the cache"
            ),
        ] = None,
        table: Annotated[str | None, option("A,B|all", f"From: {tables}.", "main")] = None,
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
        budget: Annotated[
            str, option("NAME", "smoke (seconds), quick (minutes) or paper (its schedule).", True)
        ] = "quick",
        trials: Annotated[
            int, option("N", "Tune each model with N Optuna trials in each training fold.", True)
        ] = 0,
        seed: Annotated[int, option("N", "Seeds the models and the test noise.", True)] = 0,
        jobs: Annotated[
            int | None, option("N", "Folds run at once, on a core each.", "the cores, up to 8")
        ] = None,
        device: Annotated[str, option("NAME", "auto, cpu, cuda or mps.", True)] = "auto",
        out: Annotated[
            Path | None, option("DIR", "The result folder.", f"results/{name}-DATASET")
        ] = None,
    ) -> None:
        """Run the paper's tables and write a report. The same command resumes."""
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
                device=device,
                out=out,
            )
            from physioprior.cli.printing import print_outcome
            from physioprior.studies.reproduce import reproduce as run

            command = shlex.join([name, *sys.argv[1:]])
            print_outcome(run(pkgutil.resolve_name(study), options, command))

    return app
