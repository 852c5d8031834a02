"""One table's results over subjects or folds, and the verdict in words, for terminal and page."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from physioprior._utils.errors import format_count, format_list
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.folds import POOLED
from physioprior.evaluation.metrics import METRICS, chance_score
from physioprior.evaluation.predictions import Predictions, by_model
from physioprior.evaluation.statistics.significance import ALPHA, can_be_significant, pairwise_tests
from physioprior.evaluation.statistics.subject_scores import SubjectScores
from physioprior.studies.declarations import FEW_LABELS, Model, Study, Table, read_claims
from physioprior.studies.runs.results import AVERAGED, per_unit


def format_p_value(p_value: float | None, *, in_sentence: bool = False) -> str:
    if p_value is None:
        return "–"
    text = "< 0.001" if p_value < 0.001 else f"{'= ' * in_sentence}{p_value:.3f}"
    return "p " * in_sentence + text


@dataclass(frozen=True)
class ModelSummary:
    """One model's line. Scores are fractions, and the plain ones are under the first condition."""

    model: Model
    scores_under: dict[str, list[float]]  # condition → the table's metric, per subject or fold
    means_under: dict[str, dict[str, float]]  # condition → metric → mean
    claims: dict[str, dict[str, float]]  # the paper's, likewise
    subjects_under: dict[str, SubjectScores]  # condition → what intervals and tests rest on
    p_value: float | None  # against the leader

    @property
    def scores(self) -> list[float]:
        return next(iter(self.scores_under.values()))

    @property
    def score(self) -> float:
        return fmean(self.scores)

    @property
    def means(self) -> dict[str, float]:
        return next(iter(self.means_under.values()))

    @property
    def over_subjects(self) -> SubjectScores:
        return next(iter(self.subjects_under.values()))

    @property
    def interval(self) -> tuple[float, float] | None:
        return self.over_subjects.interval()

    def is_above(self, chance: float) -> bool:
        return self.interval is not None and self.interval[0] > chance

    @property
    def label(self) -> str:
        return self.model.name + " †" * self.model.marked + " ‡" * bool(self.model.reconstructed)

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
        return format_p_value(self.p_value)

    def claimed(self, condition: str, metric: str) -> float | None:
        return self.claims.get(condition, {}).get(metric)


@dataclass(frozen=True)
class Summary:
    table: Table
    subjects: list[str]  # of each score
    chance: float  # the best score to expect without reading the data
    standings: list[ModelSummary]  # best first

    @property
    def metric(self) -> str:
        return METRICS[self.table.metric]

    @property
    def unit(self) -> str:
        """What one score is of."""
        return "fold" if POOLED in self.subjects else "subject"

    def of(self, model: str) -> ModelSummary:
        return next(standing for standing in self.standings if standing.model.name == model)

    @property
    def reconstructions(self) -> str:
        """The footnote on the rows that are marked ‡, if there are any."""
        rebuilt = [f"{m.name} from {m.reconstructed}" for m in self.table.models if m.reconstructed]
        text = f"‡ Reconstructed, and so perhaps weaker than the original: {format_list(rebuilt)}."
        return text if rebuilt else ""

    def best(self, condition: str, metric: str) -> float:
        return max(standing.means_under[condition][metric] for standing in self.standings)

    def has_claims(self, metric: str) -> bool:
        return any(metric in claims for s in self.standings for claims in s.claims.values())

    @property
    def headline(self) -> str:
        first, last = self.table.conditions[0], self.table.conditions[-1]
        best = self.standings[0]
        doubt = best.interval is not None and not best.is_above(self.chance)
        chance = (
            f"{'not clearly above' if doubt else 'against'} a chance level of {self.chance:.1%}"
        )
        if first == last:
            return f"{self._lead(first)}, {chance}."
        if self.table.name == FEW_LABELS:
            return f"Without labels, {self._lead(first)}, {chance}; with all, {self._lead(last)}."
        return f"{self._lead(first)} on {first} data, {chance}; under {last}, {self._lead(last)}."

    def _lead(self, condition: str) -> str:
        means = {s.model.name: fmean(s.scores_under[condition]) for s in self.standings}
        best = max(means.values())
        level = [name for name, mean in means.items() if abs(mean - best) < 1e-9]
        verb = "reaches" if len(means) == 1 else "leads with" if len(level) == 1 else "tie at"
        names = " and ".join(level) if len(level) < 4 else f"{len(level)} models"
        return f"{names} {verb} {best:.1%} {self.metric}"

    @property
    def significance(self) -> str:
        best, *others = self.standings
        if not others:
            return "It was run alone, so there is no comparison."
        over = best.over_subjects
        if not can_be_significant(len(over), len(self.standings)):
            return f"With {format_count(len(over), over.unit)}, no gap can reach significance."
        second = others[0]
        p = format_p_value(second.p_value, in_sentence=True)
        gap = (
            f"The gap to {second.model.name}, {100 * (best.score - second.score):.1f} points, is "
            f"{'not ' * (not second.beaten)}significant ({p})"
        )
        rest = [other.model.name for other in others[1:] if other.beaten]
        if len(others) == 1:
            return f"{gap}."
        if not rest:
            return f"{gap}, {'but' if second.beaten else 'and'} no other is."
        named = format_list(rest) if len(rest) < 4 else f"{len(rest)} other models"
        verb, gaps = ("is", "that") if len(rest) == 1 else ("are", "those")
        return f"{gap}, {f'and so {verb}' if second.beaten else 'unlike'} {gaps} to {named}."


def summarise(study: Study, table: Table, cells: Sequence[Predictions]) -> Summary:
    """``table`` holds the models and the protocol that were run, and ``cells`` their results."""
    models, first = by_model(cells), table.conditions[0]
    units = {
        name: {c: per_unit(model_cells, c) for c in table.conditions}
        for name, model_cells in models.items()
    }
    over = {
        name: {c: SubjectScores.of(model_cells, c, table.metric) for c in table.conditions}
        for name, model_cells in models.items()
    }
    ranked = sorted(table.models, key=lambda model: -over[model.name][first].score)
    leader, p_values = ranked[0].name, {}
    if can_be_significant(len(over[leader][first]), 2):
        p_values = pairwise_tests(
            {m: by_condition[first] for m, by_condition in over.items()}, SubjectScores.p_against
        )
    claims = _claims(study, table, cells[0].dataset)
    standings = [
        ModelSummary(
            model,
            {
                c: [row[table.metric] for row in unit_rows]
                for c, unit_rows in units[model.name].items()
            },
            {
                condition: {name: fmean(row[name] for row in unit_rows) for name in AVERAGED}
                for condition, unit_rows in units[model.name].items()
            },
            claims.get(model.name, {}),
            over[model.name],
            p_values.get(frozenset((leader, model.name))),
        )
        for model in ranked
    ]
    chance = chance_score(np.concatenate([cell.labels for cell in models[leader]]), table.metric)
    return Summary(table, [row["subject"] for row in units[leader][first]], chance, standings)


def _claims(study: Study, table: Table, dataset: str) -> dict[str, dict[str, dict[str, float]]]:
    """Model → condition → metric → published score, for this table, data set and protocol only."""
    claims: dict[str, dict[str, dict[str, float]]] = {}
    wanted = {"table": table.name, "dataset": dataset, "protocol": table.protocol}
    for row in read_claims(study.claims, **wanted) if study.claims else ():
        published = {metric: float(row[metric]) for metric in METRICS if row.get(metric)}
        claims.setdefault(row["model"], {})[row.get("condition", CLEAN)] = published
    return claims
