"""A study's results, on standard output."""

import re

from rich import box
from rich.console import Console
from rich.table import Column, Table

from physioprior._utils.console import show_block
from physioprior._utils.escaping import printable
from physioprior.studies.reports.folder import Outcome
from physioprior.studies.reports.summary import ModelSummary, Summary


def print_outcome(outcome: Outcome) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    with console.capture() as captured:
        _print_tables(console, outcome)
    show_block(captured.get())


def _print_tables(console: Console, outcome: Outcome) -> None:
    for chapter in outcome.chapters:
        summary = chapter.summary
        lines = {standing.label: _line(summary, standing) for standing in summary.standings}
        headers = [Column(h, justify="right", overflow="fold") for h in next(iter(lines.values()))]
        grid = Table(Column(summary.table.name, no_wrap=True), *headers, box=box.SIMPLE_HEAD)
        for label, line in lines.items():
            grid.add_row(label, *line.values())
        console.print(grid)
        if any(standing.model.marked for standing in summary.standings):
            console.print("† sees the test subject's data, without their labels")
        if summary.reconstructions:
            console.print(summary.reconstructions)
        console.print(*chapter.verdict, *chapter.findings)
    for text in (*outcome.findings, *outcome.caveats, f"Report: {outcome.report}"):
        console.print(printable(text), soft_wrap=True)


def _line(summary: Summary, standing: ModelSummary) -> dict[str, str]:
    """Column → text."""
    if len(summary.table.conditions) > 1:
        return {
            re.sub("(gaussian|labelled)-", r"\1\n", condition): f"{means[summary.table.metric]:.1%}"
            for condition, means in standing.means_under.items()
        }
    return {
        summary.metric: f"{standing.score:.1%}",
        "95% interval": standing.interval_text,
        "kappa": f"{standing.means['kappa']:.3f}",
        "p vs leader": standing.p_text,
    }
