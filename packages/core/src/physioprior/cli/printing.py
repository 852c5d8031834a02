"""A study's results, on standard output."""

import io
import sys

from rich import box
from rich.console import Console
from rich.table import Column, Table

from physioprior.studies.reproduce import Outcome


def print_outcome(outcome: Outcome) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page may lack the dagger
    console = Console(markup=False, emoji=False, highlight=False)
    for summary in outcome.summaries:
        headers = ("accuracy", "95% interval", "kappa", "p vs leader")
        columns = (Column(header, justify="right") for header in headers)
        grid = Table(Column(summary.table.name, overflow="fold"), *columns, box=box.SIMPLE_HEAD)
        for standing in summary.standings:
            accuracy, kappa = f"{standing.accuracy:.1%}", f"{standing.means['kappa']:.3f}"
            grid.add_row(standing.label, accuracy, standing.interval_text, kappa, standing.p_text)
        console.print(grid)
        if any(standing.model.sees_target for standing in summary.standings):
            console.print("† sees the test trials, without their labels")
        console.print(summary.headline, summary.significance, summary.against_chance)
    for line in (*outcome.caveats, f"Report: {outcome.report}"):
        console.print(line, soft_wrap=True)
