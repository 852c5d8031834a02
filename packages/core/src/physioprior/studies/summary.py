"""One table's results over subjects and the verdict in words, for the terminal and the page."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from physioprior.errors import counted, listing
from physioprior.evaluation.significance import (
    ALPHA,
    can_be_significant,
    confidence_interval,
    pairwise_tests,
)
from physioprior.studies.results import Row
from physioprior.studies.study import Model, Study, Table


@dataclass(frozen=True)
class Standing:
    """One model's line. Scores are fractions; ``accuracies`` has one per subject."""

    model: Model
    accuracies: list[float]
    means: dict[str, float]
    interval: tuple[float, float] | None
    p_value: float | None  # against the leader
    claimed: str | None  # the paper's accuracy, as printed

    @property
    def accuracy(self) -> float:
        return self.means["accuracy"]

    @property
    def label(self) -> str:
        return self.model.name + (" †" if self.model.sees_target else "")

    @property
    def beaten(self) -> bool:
        return self.p_value is not None and self.p_value < ALPHA

    @property
    def interval_text(self) -> str:
        if self.interval is None:
            return "–"
        return f"{max(self.interval[0], 0):.1%} to {min(self.interval[1], 1):.1%}"

    @property
    def p_text(self) -> str:
        if self.p_value is None:
            return "–"
        return "< 0.001" if self.p_value < 0.001 else f"{self.p_value:.3f}"


@dataclass(frozen=True)
class Summary:
    table: Table
    subjects: list[str]
    chance: float  # the accuracy of always naming the commonest class
    standings: list[Standing]  # best first

    @property
    def headline(self) -> str:
        best = self.standings[0]
        if len(self.standings) == 1:
            return f"{best.model.name} reaches {best.accuracy:.1%} accuracy."
        level = [s.model.name for s in self.standings if abs(s.accuracy - best.accuracy) < 1e-9]
        if len(level) > 1:
            return f"{' and '.join(level)} tie at {best.accuracy:.1%} accuracy."
        return f"{best.model.name} leads with {best.accuracy:.1%} accuracy."

    @property
    def significance(self) -> str:
        best, *others = self.standings
        if not others:
            return "It was run alone, so there is no comparison."
        if not can_be_significant(len(self.subjects), len(self.standings)):
            return f"With {counted(len(self.subjects), 'subject')}, no gap can reach significance."
        second = others[0]
        p = second.p_text if second.p_text.startswith("<") else f"= {second.p_text}"
        sentence = (
            f"The gap to {second.model.name}, {100 * (best.accuracy - second.accuracy):.1f} "
            f"points, is {'' if second.beaten else 'not '}significant (p {p})."
        )
        if len(others) == 1:
            return sentence
        beaten = listing(other.model.name for other in others if other.beaten)
        return f"{sentence} It is significantly ahead of {beaten or 'no model'}."

    @property
    def against_chance(self) -> str:
        interval = self.standings[0].interval
        unclear = interval is not None and interval[0] <= self.chance
        doubt = " Even the best score is not clearly above that." if unclear else ""
        return f"Chance is {self.chance:.1%}.{doubt}"


def summarise(study: Study, table: Table, rows: Sequence[Row], chance: float) -> Summary:
    """``table`` holds the models and the protocol that were run, and ``rows`` their results."""
    own = {
        model.name: [r for r in rows if r["table"] == table.name and r["model"] == model.name]
        for model in table.models
    }
    accuracies = {name: [row["accuracy"] for row in own[name]] for name in own}
    ranked = sorted(table.models, key=lambda model: -fmean(accuracies[model.name]))
    first = own[ranked[0].name]
    p_values = pairwise_tests(accuracies)
    claims = _claims(study, table, first[0]["dataset"])
    standings = [
        Standing(
            model,
            accuracies[model.name],
            {
                name: fmean(row[name] for row in own[model.name])
                for name in ("accuracy", "macro_f1", "precision", "recall", "kappa", "seconds")
            },
            confidence_interval(accuracies[model.name]),
            p_values.get(frozenset((ranked[0].name, model.name))),
            claims.get(model.name),
        )
        for model in ranked
    ]
    return Summary(table, [row["subject"] for row in first], chance, standings)


def _claims(study: Study, table: Table, dataset: str) -> dict[str, str]:
    """Published accuracies by model: only those of this table, data set and protocol."""
    with study.claims.open(encoding="utf-8", newline="") as file:
        return {
            row["model"]: f"{float(row['accuracy']):.1%}"
            for row in csv.DictReader(file)
            if (row["table"], row["dataset"], row["protocol"])
            == (table.name, dataset, table.protocol)
        }
