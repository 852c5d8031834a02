"""One table's results over subjects or folds, and the verdict in words, for terminal and page."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from physioprior.errors import counted, listing
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.metrics import METRICS
from physioprior.evaluation.protocols import POOLED
from physioprior.evaluation.significance import (
    ALPHA,
    can_be_significant,
    confidence_interval,
    pairwise_tests,
)
from physioprior.runs.results import AVERAGED, Row, per_unit
from physioprior.study import Model, Study, Table, read_claims


@dataclass(frozen=True)
class Standing:
    """One model's line. Scores are fractions, and the plain ones are under the first condition."""

    model: Model
    scores_under: dict[str, list[float]]  # condition → the table's metric, per subject or fold
    means_under: dict[str, dict[str, float]]  # condition → metric → mean
    claims: dict[str, dict[str, float]]  # the paper's, likewise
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
    def interval(self) -> tuple[float, float] | None:
        return confidence_interval(self.scores)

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
        if self.p_value is None:
            return "–"
        return "< 0.001" if self.p_value < 0.001 else f"{self.p_value:.3f}"

    def claimed(self, condition: str, metric: str) -> float | None:
        return self.claims.get(condition, {}).get(metric)


@dataclass(frozen=True)
class Summary:
    table: Table
    subjects: list[str]  # of each score
    chance: float  # the score of always naming the commonest class
    standings: list[Standing]  # best first

    @property
    def metric(self) -> str:
        return METRICS[self.table.metric]

    @property
    def unit(self) -> str:
        """What one score is of."""
        return "fold" if POOLED in self.subjects else "subject"

    def of(self, model: str) -> Standing:
        return next(standing for standing in self.standings if standing.model.name == model)

    @property
    def reconstructions(self) -> str:
        """The footnote on the rows that are marked ‡, if there are any."""
        rebuilt = [f"{m.name} from {m.reconstructed}" for m in self.table.models if m.reconstructed]
        text = f"‡ Reconstructed, and so perhaps weaker than the original: {listing(rebuilt)}."
        return text if rebuilt else ""

    def best(self, condition: str, metric: str) -> float:
        return max(standing.means_under[condition][metric] for standing in self.standings)

    def has_claims(self, metric: str) -> bool:
        return any(metric in claims for s in self.standings for claims in s.claims.values())

    @property
    def headline(self) -> str:
        first, last = self.table.conditions[0], self.table.conditions[-1]
        if first == last:
            return self._lead(first) + "."
        return f"{self._lead(first)} on {first} data. Under {last}, {self._lead(last)}."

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
        if not can_be_significant(len(self.subjects), len(self.standings)):
            units = counted(len(self.subjects), self.unit)
            return f"With {units}, no gap can reach significance in Wilcoxon's test."
        second = others[0]
        p = second.p_text if second.p_text.startswith("<") else f"= {second.p_text}"
        sentence = (
            f"The gap to {second.model.name}, {100 * (best.score - second.score):.1f} "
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
    own: dict[str, dict[str, list[Row]]] = {
        model.name: {condition: [] for condition in table.conditions} for model in table.models
    }
    for row in rows:
        own[row["model"]][row["condition"]].append(row)
    own = {name: {c: per_unit(folds) for c, folds in own[name].items()} for name in own}
    first = table.conditions[0]
    scores = {name: [row[table.metric] for row in own[name][first]] for name in own}
    ranked = sorted(table.models, key=lambda model: -fmean(scores[model.name]))
    comparable = can_be_significant(len(scores[ranked[0].name]), 2)
    p_values = pairwise_tests(scores) if comparable else {}
    claims = _claims(study, table, rows[0]["dataset"])
    standings = [
        Standing(
            model,
            {c: [row[table.metric] for row in folds] for c, folds in own[model.name].items()},
            {
                condition: {name: fmean(row[name] for row in folds) for name in AVERAGED}
                for condition, folds in own[model.name].items()
            },
            claims.get(model.name, {}),
            p_values.get(frozenset((ranked[0].name, model.name))),
        )
        for model in ranked
    ]
    return Summary(table, [row["subject"] for row in own[ranked[0].name][first]], chance, standings)


def _claims(study: Study, table: Table, dataset: str) -> dict[str, dict[str, dict[str, float]]]:
    """Model → condition → metric → published score, for this table, data set and protocol only."""
    claims: dict[str, dict[str, dict[str, float]]] = {}
    wanted = {"table": table.name, "dataset": dataset, "protocol": table.protocol}
    for row in read_claims(study.claims, **wanted) if study.claims else ():
        published = {metric: float(row[metric]) for metric in METRICS if row.get(metric)}
        claims.setdefault(row["model"], {})[row.get("condition", CLEAN)] = published
    return claims
