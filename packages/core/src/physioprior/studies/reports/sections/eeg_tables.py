"""The opening of the table ``few-labels``: accuracy against a new person's labelled trials."""

from collections.abc import Iterator
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from physioprior._utils.errors import format_list
from physioprior.evaluation.calibration_splits import DRAWS
from physioprior.evaluation.conditions import labelled_count
from physioprior.studies.declarations import Section
from physioprior.studies.reports.figures import PALETTE, new_figure, percent_axis, upper_first
from physioprior.studies.reports.sections.contrasts import Contrast
from physioprior.studies.reports.summary import Summary


def few_labels_sections(summary: Summary) -> Iterator[Section]:
    conditions = summary.table.conditions
    counts = [labelled_count(condition) for condition in conditions]
    levels = ["all" if count is None else str(count) for count in counts]
    name = summary.table.models[0].name
    means = (f"{fmean(unit_scores):.1%}" for unit_scores in summary.of(name).scores_under.values())
    steps = (f"{mean} with {level}" for mean, level in zip(means, levels, strict=True))
    finding = f"By the number of labelled trials, {name} reaches {format_list(steps)}."
    text = (
        "At 0, all of the person's calibration trials are used, without labels. At any other "
        "number, a model gets those trials and no others of theirs; the score is the mean of "
        f"{DRAWS} draws, which are the same for all models. A band is the first model's 95% "
        "interval over subjects. The table gives each other model's gap to it, in points."
    )
    yield Section("Learning a person", text, _gaps(summary), _curves(summary, levels), finding)


def _gaps(summary: Summary) -> list[list[str]]:
    first, *others = (summary.of(model.name) for model in summary.table.models)
    grid = [[f"Gap to {first.model.name}", *summary.table.conditions]]
    for other in others:
        grid.append([other.model.name])
        for condition, subject_scores in other.subjects_under.items():
            contrast = Contrast(subject_scores, first.subjects_under[condition])
            gap, interval, _ = contrast.texts()
            grid[-1].append(f"{gap} ({interval})" if contrast.interval else gap)
    return grid if others else []


def _curves(summary: Summary, levels: list[str]) -> Figure:
    figure, axes = new_figure(4)
    for colour, model in zip(PALETTE, summary.table.models, strict=False):
        over = list(summary.of(model.name).subjects_under.values())
        axes.plot(
            levels,
            [subject_scores.score for subject_scores in over],
            "o-",
            color=colour,
            label=model.name,
        )
        if model is summary.table.models[0] and len(over[0]) > 1:
            low, high = np.clip(
                [
                    subject_scores.interval() or (subject_scores.score,) * 2
                    for subject_scores in over
                ],
                0,
                1,
            ).T
            axes.fill_between(levels, low, high, color=colour, alpha=0.1, linewidth=0)
    axes.axhline(summary.chance, color="#555", linestyle=":", linewidth=1, label="chance")
    axes.set(xlabel="Labelled trials of the new person", ylabel=upper_first(summary.metric))
    percent_axis(axes)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
