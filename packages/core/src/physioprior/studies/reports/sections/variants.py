"""A table's section on its other arms: protocols, less training data, and shuffled labels."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from physioprior._utils.errors import format_list
from physioprior.evaluation.conditions import SHUFFLED, training_share
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.studies.declarations import Section
from physioprior.studies.reports.figures import arm_figure, share_figure, upper_first
from physioprior.studies.reports.summary import ModelSummary, Summary

Arms = dict[tuple[str, str], Summary]  # by protocol and condition


def arm_sections(summaries: Sequence[Summary]) -> Iterator[Section]:
    """``summaries`` has one for each of a table's arms."""
    if len(summaries) == 1:
        return
    arms = {(s.table.protocol, s.table.conditions[0]): s for s in summaries}
    table, metric = summaries[0].table, summaries[0].metric
    bounded = any(standing.interval for summary in summaries for standing in summary.standings)
    text = f"{upper_first(metric)}{', with its 95% interval' * bounded}. " + " ".join(
        f"{name}: {PROTOCOLS[name].description}." for name in dict.fromkeys(p for p, _ in arms)
    )
    if table.shuffles_labels:
        text += (
            " With shuffled labels, each subject's trials have swapped labels at random, so a "
            "score above chance can only come from a leak."
        )
    scores = {
        arm: {model.name: summary.of(model.name).scores for model in table.models}
        for arm, summary in arms.items()
    }
    if table.training_shares:
        text += " Training trials are drawn at random from each class; the test trials stay."
        curves: dict[str, dict[float, dict[str, list[float]]]] = {}
        for (protocol, condition), by_model in scores.items():
            curves.setdefault(protocol, {})[training_share(condition)] = by_model
        title, figure = "Less training data", share_figure(curves, metric)
    else:
        bars: dict[str, dict[str, list[float]]] = {}
        for model in table.models:
            for (protocol, condition), by_model in scores.items():
                label = model.name + _detail(condition, ",\n")
                bars.setdefault(protocol, {})[label] = by_model[model.name]
        title, figure = "Protocols", arm_figure(bars, summaries[0].chance, metric)
    yield Section(title, text, _grid(arms), figure, _finding(arms))


def _detail(condition: str, before: str) -> str:
    share = training_share(condition)
    if condition == SHUFFLED:
        return f"{before}shuffled labels"
    return f"{before}{share:.0%} of the training trials" if share < 1 else ""


def _grid(arms: Arms) -> list[list[str]]:
    protocols, conditions = (dict.fromkeys(names) for names in zip(*arms, strict=True))
    table = next(iter(arms.values())).table
    claimed = any(summary.has_claims(table.metric) for summary in arms.values())

    def texts(standing: ModelSummary, condition: str) -> list[str]:
        claim = standing.claimed(condition, table.metric)
        interval = f" ({standing.interval_text})" if standing.interval else ""
        score = f"{standing.score:.1%}{interval}"
        return [score, *["–" if claim is None else f"{claim:.1%}"] * claimed]

    grid = [["Model", *(text for p in protocols for text in [p, *["The paper's"] * claimed])]]
    for model in table.models:
        for c in conditions:
            row = (text for p in protocols for text in texts(arms[p, c].of(model.name), c))
            grid.append([model.name + _detail(c, ", "), *row])
    return grid


def _finding(arms: Arms) -> str:
    """The first model in each arm, and any model that beats chance on shuffled labels."""
    table = next(iter(arms.values())).table
    name = table.models[0].name
    means = (
        f"{fmean(summary.of(name).scores):.1%} under {protocol}{_detail(condition, ' with ')}"
        for (protocol, condition), summary in arms.items()
        if protocol == table.protocol or not table.training_shares
    )
    leaks = [
        f"{s.model.name} under {protocol}"
        for (protocol, condition), summary in arms.items()
        for s in summary.standings
        if condition == SHUFFLED and s.is_above(summary.chance)
    ]
    leak = f"; clearly above chance with shuffled labels: {format_list(leaks)}" if leaks else ""
    return f"{name} reaches {format_list(means)}{leak}."
