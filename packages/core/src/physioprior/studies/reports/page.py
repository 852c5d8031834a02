"""The content of `report.html`: a chapter for each table, the verdict, and caveats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from physioprior.datasets import is_simulated
from physioprior.evaluation.predictions import Cells, by_subject, group_by
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.signals.identifiers import natural_sort
from physioprior.studies.declarations import CONTROLS, FEW_LABELS, PRIORS, Section, Study, Table
from physioprior.studies.reports.sections import common, eeg_tables, priors, variants
from physioprior.studies.reports.summary import Summary, summarise
from physioprior.studies.runs.options import Options

_BUDGET_CAVEATS = {
    "smoke": "Smoke budget: this checks the wiring only, and the networks' scores mean nothing.",
    "quick": "Quick budget: the networks train for less than the paper's schedule.",
}


@dataclass(frozen=True)
class Chapter:
    """One table's part of the report. The `opening` comes before its scores, the rest after."""

    summary: Summary
    opening: Sequence[Section]
    sections: Sequence[Section]
    lists_conditions: bool = True  # whether its scores are listed under each condition

    @property
    def verdict(self) -> list[str]:
        """Two sentences: the opening's findings, or else the headline and the significance."""
        findings = [section.finding for section in self.opening if section.finding]
        return [self.summary.headline, *(findings or [self.summary.significance])][-2:]

    @property
    def findings(self) -> list[str]:
        return [section.finding for section in self.sections if section.finding]

    @property
    def is_clear(self) -> bool:
        """Whether the leader is clearly above chance, under a protocol that does not leak."""
        leaks = PROTOCOLS[self.summary.table.protocol].leaks
        return self.summary.standings[0].is_above(self.summary.chance) and not leaks


def build_chapter(study: Study, table: Table, results: Cells) -> Chapter:
    """`results` may hold the cells of other tables too."""
    summaries = [summarise(study, each, _cells_of(each, results)) for each in table.variants()]
    summary, fitted = summaries[0], _cells_of(replace(table, scores_subjects=False), results)
    cells = _cells_of(table, results)
    if table.name == FEW_LABELS:
        return Chapter(summary, [eeg_tables.few_labels_section(summary)], [])
    paper_sections = study.sections(fitted) if study.sections else ()
    if table.name == PRIORS:
        opening = list(priors.priors_sections(summaries, cells))
        if priors.row_without_prior(table):  # the opening has every condition's score
            return Chapter(summary, opening, paper_sections, lists_conditions=False)
    else:
        opening = list(eeg_tables.controls_sections(summary)) if table.name == CONTROLS else []
        opening += variants.variant_sections(summaries)
    return Chapter(summary, opening, [*common.common_sections(summary, cells), *paper_sections])


def _cells_of(variant: Table, results: Cells) -> Cells:
    cells = [c for c in results if c.table == variant.name and c.protocol == variant.protocol]
    cells = [cell for cell in cells if variant.conditions[0] in cell.probabilities]
    if not variant.scores_subjects:
        return cells
    parts = group_by(by_subject(cells), lambda cell: cell.subject)
    return [cell for subject in natural_sort(parts) for cell in parts[subject]]


def list_caveats(study: Study, options: Options) -> list[str]:
    """The warnings that go wherever this run's scores are shown."""
    texts, budget = [], options.budget
    if is_simulated(options.dataset or ""):
        texts.append("Simulated data: these scores say nothing about real recordings.")
    if options.protocol and PROTOCOLS[options.protocol].leaks:
        texts.append(f"The protocol {options.protocol} leaks: these scores are too high.")
    if budget in _BUDGET_CAVEATS and not (budget == "quick" and study.paper_schedule_is_quick):
        texts.append(_BUDGET_CAVEATS[budget])
    return texts
