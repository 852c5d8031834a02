"""The opening sections of `controls` and `few-labels`, the tables that every EEG paper has."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from physioprior._utils.errors import format_list
from physioprior.evaluation.calibration_splits import N_DRAWS
from physioprior.evaluation.conditions import labelled_count
from physioprior.studies.declarations import Section
from physioprior.studies.reports import figures
from physioprior.studies.reports.sections.contrasts import Contrast
from physioprior.studies.reports.summary import Summary

# A control that should be at chance → what it means if it is not
_CONTROLS = {
    "eyes-only": "the eyes give the class away, and a model that reads slow activity may use them",
    "above-40hz": "muscle may give the class away",
    "before-cue": "the class can be told before it is shown, by the trials' order or by drift",
}


def controls_sections(summary: Summary) -> Iterator[Section]:
    """Which controls score above chance, although they cannot see the brain's rhythms."""
    controls = [standing for standing in summary.standings if standing.model.name in _CONTROLS]
    if not controls or controls[0].interval is None:
        return
    above = [standing for standing in controls if standing.is_above(summary.chance)]
    grid = [["Control", "Clearly above chance", "If so"]]
    grid += [[s.label, "yes" if s in above else "no", _CONTROLS[s.model.name]] for s in controls]
    scores = format_list(f"{standing.model.name} at {standing.score:.1%}" for standing in above)
    finding = (
        f"Clearly above chance, though blind to the brain's rhythms during the task: {scores}."
        if above
        else f"No control is clearly above chance: {format_list(s.model.name for s in controls)}."
    )
    text = "These rows should be at chance. One is clearly above it if its whole interval is."
    yield Section("What else tells the classes apart?", text, grid, finding=finding)


def few_labels_section(summary: Summary) -> Section:
    """The score against the number of a new person's labelled trials."""
    counts = {condition: labelled_count(condition) for condition in summary.table.conditions}
    curves = {"all" if n is None else str(n): summary.scores(c) for c, n in counts.items()}
    name = summary.table.models[0].name
    steps = (f"{scores[name]:.1%} with {count}" for count, scores in curves.items())
    finding = f"By the number of labelled trials, {name} reaches {format_list(steps)}."
    text = (
        "At 0, all of the person's calibration trials are used, without labels. At any other "
        "number, a model gets those trials and no others of theirs; the score is the mean of "
        f"{N_DRAWS} draws, which are the same for all models. A band is the first model's 95% "
        "interval over subjects. The table gives each other model's gap to it, in points."
    )
    figure = _few_labels_figure(summary, curves)
    return Section("Learning a person", text, _gaps_to_first(summary), figure, finding)


def _gaps_to_first(summary: Summary) -> list[list[str]]:
    first, *others = (summary[model.name] for model in summary.table.models)
    grid = [[f"Gap to {first.model.name}", *summary.table.conditions]]
    for other in others:
        grid.append([other.model.name])
        for condition, scores in other.scores_under.items():
            contrast = Contrast(scores, first.scores_under[condition])
            gap, interval, _ = contrast.format_values()
            grid[-1].append(f"{gap} ({interval})" if contrast.interval else gap)
    return grid if others else []


def _few_labels_figure(summary: Summary, curves: dict[str, dict[str, float]]) -> Figure:
    figure, axes = figures.new_figure(4)
    figures.plot_curves(axes, curves, markersize=6)
    first = summary[summary.table.models[0].name]
    if first.interval:
        intervals = np.array([scores.interval() for scores in first.scores_under.values()])
        low, high = intervals.clip(0, 1).T
        axes.fill_between(list(curves), low, high, color=figures.GREEN, alpha=0.1, linewidth=0)
    axes.axhline(summary.chance, label="chance", **figures.REFERENCE_LINE)
    axes.set(xlabel="Labelled trials of the new person", ylabel=figures.upper_first(summary.metric))
    return figures.side_legend(figure)
