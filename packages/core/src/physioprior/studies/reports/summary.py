"""One table's results and its verdict in words, for the terminal and the report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from physioprior._utils.errors import format_count, format_list
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.folds import POOLED
from physioprior.evaluation.metrics import METRICS, chance_score
from physioprior.evaluation.predictions import Predictions, by_model, by_unit
from physioprior.evaluation.statistics.significance import (
    ALPHA,
    can_be_significant,
    format_p_value,
    pairwise_tests,
)
from physioprior.evaluation.statistics.subject_scores import SubjectScores
from physioprior.studies.declarations import FEW_LABELS, Model, Study, Table, read_claims
from physioprior.studies.runs.results import mean_results


@dataclass(frozen=True)
class ModelSummary:
    """One model's row. Scores are fractions, and are under the first condition unless stated."""

    model: Model
    scores_under: dict[str, SubjectScores]  # condition → the table's metric
    means_under: dict[str, dict[str, float]]  # condition → metric → mean
    claims: dict[str, dict[str, float]]  # condition → metric → the paper's score
    p_value: float | None  # against the leader

    @property
    def scores(self) -> SubjectScores:
        return next(iter(self.scores_under.values()))

    @property
    def score(self) -> float:
        return self.scores.score

    @property
    def means(self) -> dict[str, float]:
        return next(iter(self.means_under.values()))

    @property
    def interval(self) -> tuple[float, float] | None:
        return self.scores.interval()

    def is_above(self, chance: float) -> bool:
        return self.interval is not None and self.interval[0] > chance

    @property
    def label(self) -> str:
        model = self.model
        return model.name + " †" * model.marked + " ‡" * bool(model.reconstructed_from)

    @property
    def is_beaten(self) -> bool:
        """Whether the leader is significantly better."""
        return self.p_value is not None and self.p_value < ALPHA

    @property
    def interval_text(self) -> str:
        if self.interval is None:
            return "–"
        return f"{max(self.interval[0], 0):.1%} to {min(self.interval[1], 1):.1%}"

    @property
    def p_text(self) -> str:
        return format_p_value(self.p_value)

    def claim(self, condition: str, metric: str) -> float | None:
        return self.claims.get(condition, {}).get(metric)


@dataclass(frozen=True)
class Summary:
    table: Table
    subjects: list[str]  # one for each score
    chance: float  # the best score to expect without reading the data
    standings: list[ModelSummary]  # best first

    @property
    def metric(self) -> str:
        """The metric's name, as reports print it."""
        return METRICS[self.table.metric]

    @property
    def unit(self) -> str:
        """What each score stands for."""
        return "fold" if POOLED in self.subjects else "subject"

    def __getitem__(self, model: str) -> ModelSummary:
        return next(standing for standing in self.standings if standing.model.name == model)

    def scores(self, condition: str) -> dict[str, float]:
        """Each model's score, in the table's order."""
        return {m.name: self[m.name].scores_under[condition].score for m in self.table.models}

    @property
    def reconstructions(self) -> str:
        """The footnote on the rows that are marked ‡, if there are any."""
        sources = {model.name: model.reconstructed_from for model in self.table.models}
        rebuilt = [f"{name} from {source}" for name, source in sources.items() if source]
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
        is_unclear = best.interval is not None and not best.is_above(self.chance)
        relation = "not clearly above" if is_unclear else "against"
        chance = f"{relation} a chance level of {self.chance:.1%}"
        if first == last:
            return f"{self._lead(first)}, {chance}."
        if self.table.name == FEW_LABELS:
            return f"Without labels, {self._lead(first)}, {chance}; with all, {self._lead(last)}."
        return f"{self._lead(first)} on {first} data, {chance}; under {last}, {self._lead(last)}."

    def _lead(self, condition: str) -> str:
        """A clause that names the best model, or those that tie."""
        scores = {s.model.name: s.scores_under[condition].score for s in self.standings}
        best = max(scores.values())
        leaders = [name for name, score in scores.items() if abs(score - best) < 1e-9]
        verb = "reaches" if len(scores) == 1 else "leads with" if len(leaders) == 1 else "tie at"
        names = " and ".join(leaders) if len(leaders) < 4 else f"{len(leaders)} models"
        return f"{names} {verb} {best:.1%} {self.metric}"

    @property
    def significance(self) -> str:
        """A sentence on which gaps to the leader are significant."""
        best, *others = self.standings
        if not others:
            return "It was run alone, so there is no comparison."
        n_units, unit = len(best.scores), best.scores.unit
        if not can_be_significant(n_units, len(self.standings)):
            return f"With {format_count(n_units, unit)}, no gap can reach significance."
        second, *rest = others
        p = format_p_value(second.p_value, in_sentence=True)
        gap = (
            f"The gap to {second.model.name}, {100 * (best.score - second.score):.1f} points, is "
            f"{'' if second.is_beaten else 'not '}significant ({p})"
        )
        if not rest:
            return f"{gap}."
        beaten = [other.model.name for other in rest if other.is_beaten]
        if not beaten:
            return f"{gap}, {'but' if second.is_beaten else 'and'} no other is."
        names = format_list(beaten) if len(beaten) < 4 else f"{len(beaten)} other models"
        verb, pronoun = ("is", "that") if len(beaten) == 1 else ("are", "those")
        return f"{gap}, {f'and so {verb}' if second.is_beaten else 'unlike'} {pronoun} to {names}."


def summarise(study: Study, table: Table, cells: Sequence[Predictions]) -> Summary:
    """`table` holds the models and the protocol that were run, and `cells` their results."""
    models, conditions = by_model(cells), table.conditions
    scores_under = {
        name: {c: SubjectScores.from_cells(model_cells, c, table.metric) for c in conditions}
        for name, model_cells in models.items()
    }
    scores = {name: by_condition[conditions[0]] for name, by_condition in scores_under.items()}
    ranked = sorted(table.models, key=lambda model: -scores[model.name].score)
    leader = ranked[0].name
    is_testable = can_be_significant(len(scores[leader]), 2)
    p_values = pairwise_tests(scores, SubjectScores.p_against) if is_testable else {}

    # Published scores count only for the same table, data set and protocol.
    setting = {"table": table.name, "dataset": cells[0].dataset, "protocol": table.protocol}
    published = read_claims(study.claims, **setting) if study.claims else []
    standings = []
    for model in ranked:
        means = {condition: mean_results(models[model.name], condition) for condition in conditions}
        claims = {
            row.get("condition", CLEAN): {key: float(row[key]) for key in METRICS if row.get(key)}
            for row in published
            if row["model"] == model.name
        }
        p_value = p_values.get(frozenset((leader, model.name)))
        standings.append(ModelSummary(model, scores_under[model.name], means, claims, p_value))
    chance = chance_score(np.concatenate([cell.labels for cell in models[leader]]), table.metric)
    return Summary(table, [unit[0].subject for unit in by_unit(models[leader])], chance, standings)
