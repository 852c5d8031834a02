"""The sections that any table's report may have: scores, ranks and classes."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from physioprior.evaluation.metrics import class_scores, confusion
from physioprior.evaluation.predictions import (
    ByModel,
    Predictions,
    by_model,
    group_by,
    pooled_labels,
)
from physioprior.evaluation.statistics.significance import Ranking, format_p_value, rank_models
from physioprior.studies.declarations import Section
from physioprior.studies.reports import figures
from physioprior.studies.reports.figures import BLUE, GREEN, GREY, new_figure, upper_first
from physioprior.studies.reports.summary import Summary


def common_sections(summary: Summary, cells: Sequence[Predictions]) -> Iterator[Section]:
    metric = upper_first(summary.metric)
    if len(summary.table.conditions) > 1:
        text = "Each model is trained once per fold, and scored under every condition."
        yield Section(f"{metric} against noise", text, figure=_noise_figure(summary))
    elif len(summary.subjects) > 1:
        text = f"Mean and 95% interval; each grey dot is a {summary.unit}."
        yield Section(f"{metric} by model", text, figure=_score_figure(summary))
    yield from _rank_section(summary)
    if len(cells[0].classes) > 2:
        yield _class_section(summary, by_model(cells))


def _noise_figure(summary: Summary) -> Figure:
    """Each model's score under each condition, with a panel for each kind of noise."""
    first, *others = summary.table.conditions
    kinds = group_by(others, lambda condition: condition.partition("-")[0])
    figure, (panels,) = new_figure(4, 1, len(kinds), sharey=True, squeeze=False)
    for axes, (kind, conditions) in zip(panels, kinds.items(), strict=True):
        by_level = {c.removeprefix(f"{kind}-"): summary.scores(c) for c in (first, *conditions)}
        figures.plot_curves(axes, by_level)
        axes.set_xlabel(kind)
    panels[0].set_ylabel(upper_first(summary.metric))
    return figures.side_legend(figure)


def _score_figure(summary: Summary) -> Figure:
    """Each model's mean and interval, over a dot per subject or fold."""
    standings = summary.standings
    figure, axes = new_figure(0.9 + 0.42 * len(standings))
    jitter = np.linspace(-0.22, 0.22, len(summary.subjects) + 2)[1:-1]
    for row, standing in enumerate(standings):
        colour = BLUE if row else GREEN
        axes.scatter(standing.scores.per_unit, row + jitter, s=14, color=GREY, linewidths=0)
        if standing.interval:
            axes.plot(np.clip(standing.interval, 0, 1), [row, row], color=colour, linewidth=2.5)
        axes.plot(standing.score, row, "o", color=colour, markersize=8)
    axes.axvline(summary.chance, **figures.REFERENCE_LINE)
    axes.text(summary.chance, -0.65, "chance", ha="center", va="bottom", color="#555", size=9)
    axes.set_yticks(range(len(standings)), [standing.label for standing in standings])
    axes.set(ylim=(len(standings) - 0.5, -0.6), xlabel=upper_first(summary.metric))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.spines["left"].set_visible(False)
    axes.tick_params(left=False)
    return figure


def _rank_section(summary: Summary) -> Iterator[Section]:
    per_subject = {
        s.model.name: np.mean([scores.per_subject for scores in s.scores_under.values()], axis=0)
        for s in summary.standings
    }
    if (ranking := rank_models(per_subject)) is None:
        return
    averaged = ", averaged over the conditions" if len(summary.table.conditions) > 1 else ""
    unit = summary.standings[0].scores.unit
    text = (
        f"The models are ranked in each {unit} by {summary.metric}{averaged}; 1 is best. "
        f"Friedman's test that all are alike gives χ² = {ranking.chi_square:.1f}, "
        f"{format_p_value(ranking.p_value, in_sentence=True)}. Nemenyi's critical difference is "
        f"{ranking.critical_difference:.1f} ranks, and a bar joins models that lie within it."
    )
    yield Section("Ranks", text, figure=_rank_figure(ranking))


def _rank_figure(ranking: Ranking) -> Figure:
    """The critical-difference plot."""
    import scikit_posthocs  # it imports statsmodels and seaborn, which takes seconds
    from pandas import DataFrame

    names = list(ranking.ranks)
    figure, axes = new_figure(1.2 + 0.2 * len(names), boxed=True)
    scikit_posthocs.critical_difference_diagram(
        ranking.ranks,
        DataFrame(ranking.pair_p_values, names, names),
        ax=axes,
        label_fmt_left="{label} ({rank:.1f})  ",
        label_fmt_right="  ({rank:.1f}) {label}",
        color_palette=dict.fromkeys(names, BLUE),
        elbow_props={"linewidth": 1},
        crossbar_props={"color": "#c8551b", "linewidth": 2.5},
    )
    return figure


def _class_section(summary: Summary, cells: ByModel) -> Section:
    """Each model's F1 per class, and the confusion matrices of the table's first two models."""
    conditions = summary.table.conditions
    f1 = {}
    for standing in summary.standings:
        rows = class_scores(*pooled_labels(cells[standing.model.name], conditions[0]))
        f1[standing.label] = {row["label"]: f"{row['f1']:.3f}" for row in rows}
    labels = sorted({label for by_class in f1.values() for label in by_class})
    grid = [["Model", *(f"F1 of {label}" for label in labels)]]
    grid += [[model, *(by_class.get(c, "–") for c in labels)] for model, by_class in f1.items()]
    several = len(conditions) > 1
    panels = {
        model.name + f", {condition}" * several: confusion(
            *pooled_labels(cells[model.name], condition)
        )
        for model in summary.table.models[:2]
        for condition in (conditions[0], conditions[-1])
    }
    text = "Over all test examples." + f" The table is for the condition {conditions[0]}." * several
    return Section("Classes", text, grid, figures.confusion_figure(panels))
