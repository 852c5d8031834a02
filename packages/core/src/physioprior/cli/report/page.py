"""The page of ``predict --report``."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from physioprior._utils.errors import format_count
from physioprior.cli.report.predictions import FilePredictions, accuracy_text, score_of
from physioprior.studies.declarations import Section
from physioprior.studies.reports.figures import PALETTE, confusion_figure, new_figure, percent_axis
from physioprior.studies.reports.templates import render_report

_MOST_DOTS = 300
_CIRCULAR = " The classes are the predicted ones, so this shows what the model reads, right or not."


def page(files: Sequence[FilePredictions], model: str, caveat: str) -> str:
    """The banner is green only for unseen trials clearly above chance, without a ``caveat``."""
    score = score_of(files)
    is_clear = score and score.is_clear and not caveat
    verdict = _verdict(files)
    if score and len(set(score.truth)) > 1 and not score.is_clear:
        verdict += " That is not clearly above chance."
    with matplotlib.rc_context({"text.parse_math": False}):  # a class may have $ in its name
        chapters = [(file, _verdict([file]), _sections(file)) for file in files]
        banner = {"verdict": verdict, "is_clear": is_clear, "caveat": caveat}
        return render_report(__package__, model=model, chapters=chapters, **banner)


def _verdict(files: Sequence[FilePredictions]) -> str:
    count = format_count(sum(len(file.onsets) for file in files), "prediction")
    return accuracy_text(files) or f"{count}. None has a known class, so there is no accuracy."


def _sections(file: FilePredictions) -> list[Section]:
    text = "A square above a trial has the colour of its true class, and a cross marks a miss."
    sections = [
        Section("Probabilities over time", text * bool(file.scored.any()), (), _course(file))
    ]
    if file.scored.any():
        counts = np.zeros((len(file.classes),) * 2, int)
        np.add.at(counts, (file.truth[file.scored], file.predicted[file.scored]), 1)
        figure = confusion_figure({"": (file.classes, counts)})
        sections.append(Section("Confusion matrix", "Counts of trials.", (), figure))
    if file.rhythms:
        text = file.rhythms.text + _CIRCULAR * (not file.scored.any())
        sections.append(Section("Desynchronisation", text, (), file.rhythms.figure()))
    else:
        text = "It cannot be drawn, with one class and no time before a cue to compare it with."
        sections.append(Section("Desynchronisation", text))
    return sections


def _course(file: FilePredictions) -> Figure:
    figure, axes = new_figure(3)
    order = file.onsets.argsort(kind="stable")
    style = "o" if file.scored.any() else "-" if len(order) > _MOST_DOTS else ".-"
    for place, name in enumerate(file.classes):
        colour, cued = PALETTE[place % len(PALETTE)], file.onsets[file.truth == place]
        line = file.onsets[order], file.probabilities[order, place]
        axes.plot(*line, style, color=colour, linewidth=1, markersize=4, label=name)
        axes.plot(cued, np.full(len(cued), 1.06), "s", color=colour, markersize=4)
    missed = file.onsets[file.scored & (file.truth != file.predicted)]
    axes.plot(missed, np.full(len(missed), 1.13), "x", color="#111", markersize=4)
    axes.set(xlabel="Time, s", ylabel="Probability", ylim=(-0.02, 1.18), yticks=(0, 0.5, 1))
    percent_axis(axes)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
