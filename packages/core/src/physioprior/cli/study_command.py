"""The command that runs a study: ``reproduce`` for a paper, and ``bench`` for all of them."""

import shlex
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import typer

from physioprior._utils.console import log
from physioprior.cli.arguments import StudyArgs
from physioprior.cli.flags import register_command
from physioprior.studies.runs.options import Options

_ON_INTERRUPT = "Finished work is kept, and the same command resumes."


def add_study_command(
    app: typer.Typer,
    name: str,
    summary: str,
    run: Callable[[Options, str], Any],
    dataset_names: Sequence[str] = (),
    **replaced_flags: Any,
) -> None:
    """``run`` gets the options and the command line, and returns an ``Outcome``.

    ``dataset_names`` are suggested for an unknown data set; by default, all are.
    """

    @register_command(app, name, summary, _ON_INTERRUPT, **replaced_flags)
    def command(args: StudyArgs) -> None:
        values = asdict(args)
        options = Options(tables=values.pop("table"), **values)
        options.check()
        from physioprior.datasets import DATASETS, check_dataset

        if args.dataset is not None and args.dataset not in DATASETS:
            check_dataset(args.dataset, dataset_names or DATASETS)
        from physioprior.cli.printing import print_outcome
        from physioprior.studies.reproduce import CellsFailed

        try:
            print_outcome(run(options, shlex.join([str(app.info.name), *sys.argv[1:]])))
        except CellsFailed as failure:
            if failure.outcome:
                print_outcome(failure.outcome)
            for message in failure.messages:
                log(f"Error: {message}")
            raise typer.Exit(2 if failure.is_input_error else 1) from None
