"""The HTML page of ``predict --report``."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from physioprior._utils.errors import format_count
from physioprior.cli.report.predictions import FilePredictions, describe_accuracy, score_files
from physioprior.studies.declarations import Section
from physioprior.studies.reports.figures import PALETTE, confusion_figure, new_figure, percent_axis
from physioprior.studies.reports.templates import render_report

_MAX_DOTS = 300  # more unlabelled predictions are drawn as a plain line
_LEGEND = "A square above a trial has the colour of its true class, and a cross marks a miss."
_CIRCULAR = " The classes are the predicted ones, so this shows what the model reads, right or not."


def render_page(files: Sequence[FilePredictions], model: str, caveat: str) -> str:
    """The banner is green only for unseen trials clearly above chance, without a ``caveat``."""
    score = score_files(files)
    is_clear = score and score.is_clearly_above_chance and not caveat
    verdict = _verdict(files)
    if score and len(set(score.truth)) > 1 and not score.is_clearly_above_chance:
        verdict += " That is not clearly above chance."
    with matplotlib.rc_context({"text.parse_math": False}):  # a class may have $ in its name
        chapters = [(file, _verdict([file]), _sections(file)) for file in files]
        banner = {"verdict": verdict, "is_clear": is_clear, "caveat": caveat}
        return render_report(__package__, model=model, chapters=chapters, **banner)


def _verdict(files: Sequence[FilePredictions]) -> str:
    count = format_count(sum(len(file.onsets) for file in files), "prediction")
    return describe_accuracy(files) or f"{count}. None has a known class, so there is no accuracy."


def _sections(file: FilePredictions) -> list[Section]:
    has_labels = file.is_labelled.any()
    figure = _probability_figure(file)
    sections = [Section("Probabilities over time", _LEGEND if has_labels else "", (), figure)]
    if has_labels:
        counts = np.zeros((len(file.classes),) * 2, int)
        np.add.at(counts, (file.truth[file.is_labelled], file.predicted[file.is_labelled]), 1)
        figure = confusion_figure({"": (file.classes, counts)})
        sections.append(Section("Confusion matrix", "Counts of trials.", (), figure))
    if file.erd:
        text = file.erd.caption + ("" if has_labels else _CIRCULAR)
        return [*sections, Section("Desynchronisation", text, (), file.erd.figure())]
    text = "It cannot be drawn, with one class and no time before a cue to compare it with."
    return [*sections, Section("Desynchronisation", text)]


def _probability_figure(file: FilePredictions) -> Figure:
    figure, axes = new_figure(3)
    order = file.onsets.argsort(kind="stable")
    unlabelled_style = "-" if len(order) > _MAX_DOTS else ".-"
    style = "o" if file.is_labelled.any() else unlabelled_style
    for index, name in enumerate(file.classes):
        colour, cue_onsets = PALETTE[index % len(PALETTE)], file.onsets[file.truth == index]
        line = file.onsets[order], file.probabilities[order, index]
        axes.plot(*line, style, color=colour, linewidth=1, markersize=4, label=name)
        axes.plot(cue_onsets, np.full(len(cue_onsets), 1.06), "s", color=colour, markersize=4)
    missed = file.onsets[file.is_labelled & (file.truth != file.predicted)]
    axes.plot(missed, np.full(len(missed), 1.13), "x", color="#111", markersize=4)
    axes.set(xlabel="Time, s", ylabel="Probability", ylim=(-0.02, 1.18), yticks=(0, 0.5, 1))
    percent_axis(axes)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
