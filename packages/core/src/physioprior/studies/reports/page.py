"""``report.html``: one page that needs no other file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.studies.declarations import Section, Study
from physioprior.studies.reports.summary import Summary

_BUDGET_CAVEATS = {
    "smoke": "Smoke budget: this checks the wiring only, and the networks' scores mean nothing.",
    "quick": "Quick budget: the networks train for less than the paper's schedule.",
}


@dataclass(frozen=True)
class Chapter:
    """One table's part of the report. The ``opening`` comes before its scores, the rest after."""

    summary: Summary
    opening: Sequence[Section]
    sections: Sequence[Section]
    by_condition: bool = True  # whether its scores are listed under each condition

    @property
    def verdict(self) -> list[str]:
        """Two sentences: the opening's findings, as far as it has any."""
        findings = [section.finding for section in self.opening if section.finding]
        return [self.summary.headline, *(findings or [self.summary.significance])][-2:]

    @property
    def findings(self) -> list[str]:
        return [section.finding for section in self.sections if section.finding]


def is_clear(chapters: Sequence[Chapter], run: Mapping[str, Any]) -> bool:
    """Whether the verdict may be green: each leader is above chance, in a run that can show it."""
    return run["settings"]["budget"] != "smoke" and all(
        summary.standings[0].is_above(summary.chance)
        and not PROTOCOLS[summary.table.protocol].leaks
        for summary in (chapter.summary for chapter in chapters)
    )


def caveats(study: Study, run: Mapping[str, Any]) -> list[str]:
    """What must be said wherever this run's scores are shown."""
    settings = run["settings"]
    simulated = settings["dataset"] == "simulated"
    texts = ["Simulated data: these scores say nothing about real recordings."] * simulated
    if settings["protocol"] and PROTOCOLS[settings["protocol"]].leaks:
        texts.append(f"The protocol {settings['protocol']} leaks: these scores are too high.")
    budget = settings["budget"]
    if budget in _BUDGET_CAVEATS and not (budget == "quick" and study.paper_schedule_is_quick):
        texts.append(_BUDGET_CAVEATS[budget])
    return texts
