"""Printing a study's result tables."""

import re

from rich import box
from rich.console import Console
from rich.table import Column, Table

from physioprior._utils.console import show_block
from physioprior._utils.escaping import printable
from physioprior.studies.reports.folder import StudyResult
from physioprior.studies.reports.summary import ModelSummary, Summary


def print_outcome(outcome: StudyResult) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    with console.capture() as captured:
        for chapter in outcome.chapters:
            summary = chapter.summary
            console.print(_result_table(summary))
            if any(standing.model.marked for standing in summary.standings):
                console.print("† sees the test subject's data, without their labels")
            if summary.reconstructions:
                console.print(summary.reconstructions)
            console.print(*chapter.verdict, *chapter.findings)
        for text in (*outcome.findings, *outcome.caveats, f"Report: {outcome.report}"):
            console.print(printable(text), soft_wrap=True)
    show_block(captured.get())


def _result_table(summary: Summary) -> Table:
    rows = {standing.label: _row(summary, standing) for standing in summary.standings}
    headers = next(iter(rows.values()))
    columns = [Column(header, justify="right", overflow="fold") for header in headers]
    table = Table(Column(summary.table.name, no_wrap=True), *columns, box=box.SIMPLE_HEAD)
    for label, row in rows.items():
        table.add_row(label, *row.values())
    return table


def _row(summary: Summary, standing: ModelSummary) -> dict[str, str]:
    """One model's text for each column."""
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
