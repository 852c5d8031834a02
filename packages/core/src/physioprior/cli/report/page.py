"""The HTML page of ``predict --report``."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from physioprior._utils.errors import format_count
from physioprior.cli.report.predictions import FilePredictions, describe_accuracy
from physioprior.cli.report.verdict import describe_verdict
from physioprior.studies.declarations import Section
from physioprior.studies.reports.figures import (
    GREY,
    PALETTE,
    confusion_figure,
    new_figure,
    percent_axis,
    side_legend,
)
from physioprior.studies.reports.templates import render_report

_MAX_DOTS = 300  # more unlabelled predictions are drawn as a plain line
_MAX_SQUARES, _MAX_ELECTRODES = 80, 16  # in the figure of the signal quality
_QUALITY_COLOURS = {
    "ok": "#cfe5db",
    "missing": "#6b4226",
    "flat": "#111111",
    "railed": "#a23b8f",
    "weak": "#2a9bc4",
    "noisy": "#c8551b",
}
_LEGEND = "A square above a trial has the colour of its true class, and a cross marks a miss."
_WITHHELD = " Grey marks at the bottom are withheld decisions."
_CIRCULAR = " The classes are the predicted ones, so this shows what the model reads, right or not."


def render_page(files: Sequence[FilePredictions], model: str, caveat: str) -> str:
    """The banner is green only for unseen trials clearly above chance, without a ``caveat``."""
    verdict, is_clear = describe_verdict(files)
    with matplotlib.rc_context({"text.parse_math": False}):  # a class may have $ in its name
        chapters = [
            (file, f"{describe_verdict([file])[0]} {_accuracy([file])}", _sections(file))
            for file in files
        ]
        banner = {"verdict": verdict, "accuracy": _accuracy(files), "caveat": caveat}
        is_clear = is_clear and not caveat
        return render_report(
            __package__, model=model, chapters=chapters, is_clear=is_clear, **banner
        )


def _accuracy(files: Sequence[FilePredictions]) -> str:
    count = format_count(sum(file.is_decided.sum() for file in files), "prediction")
    return describe_accuracy(files) or f"{count}. None has a known class, so there is no accuracy."


def _sections(file: FilePredictions) -> list[Section]:
    has_labels = file.is_labelled.any()
    legend = _LEGEND * bool(has_labels) + _WITHHELD * (not file.is_decided.all())
    sections = [
        _quality_section(file),
        Section("Probabilities over time", legend, (), _probability_figure(file)),
    ]
    if file.is_scored.any():
        counts = np.zeros((len(file.classes),) * 2, int)
        np.add.at(counts, (file.truth[file.is_scored], file.predicted[file.is_scored]), 1)
        figure = confusion_figure({"": (file.classes, counts)})
        sections.append(Section("Confusion matrix", "Counts of decided trials.", (), figure))
    if file.erd:
        text = file.erd.caption + ("" if has_labels else _CIRCULAR)
        return [*sections, Section("Desynchronisation", text, (), file.erd.figure())]
    text = "It cannot be drawn: too few classes are decided, and there is no baseline to compare."
    return [*sections, Section("Desynchronisation", text)]


def _quality_section(file: FilePredictions) -> Section:
    title, faults = "Signal quality over time", file.decisions.faults
    counts = Counter(name for window in faults for name in window)
    if not counts:
        return Section(title, f"Every electrode was good in every {file.unit}.")
    names = [name for name, _ in counts.most_common(_MAX_ELECTRODES)]
    figure, axes = new_figure(1 + 0.22 * len(names))
    states = np.array([[window.get(name, "ok") for window in faults] for name in names])
    for state, colour in _QUALITY_COLOURS.items():
        rows, columns = np.nonzero(states == state)
        if len(rows):
            axes.plot(file.onsets[columns], rows, **_marker(file), color=colour, label=state)
    axes.set_yticks(range(len(names)), names, size=8)
    axes.set(xlabel="Time, s", xlim=_time_limits(file), ylim=(len(names) - 0.4, -0.6))
    text = "The other electrodes were always good."
    if len(counts) > len(names):
        text = f"These are the worst {len(names)} of the {len(counts)} electrodes that had a fault."
    return Section(title, text, (), side_legend(figure))


def _marker(file: FilePredictions) -> dict[str, Any]:
    return {"marker": "s" if len(file.onsets) <= _MAX_SQUARES else "|", "linestyle": "", "ms": 8}


def _time_limits(file: FilePredictions) -> tuple[float, float]:
    margin = 0.03 * np.ptp(file.onsets) + 0.5
    return file.onsets.min() - margin, file.onsets.max() + margin


def _probability_figure(file: FilePredictions) -> Figure:
    figure, axes = new_figure(3)
    order = file.onsets.argsort(kind="stable")
    unlabelled_style = "-" if len(order) > _MAX_DOTS and file.is_decided.all() else ".-"
    style = "o" if file.is_labelled.any() else unlabelled_style
    for index, name in enumerate(file.classes):
        colour, cue_onsets = PALETTE[index % len(PALETTE)], file.onsets[file.truth == index]
        line = file.onsets[order], file.decisions.probabilities[order, index]
        axes.plot(*line, style, color=colour, linewidth=1, markersize=4, label=name)
        axes.plot(cue_onsets, np.full(len(cue_onsets), 1.06), "s", color=colour, markersize=4)
    if len(withheld := file.onsets[~file.is_decided]):
        axes.plot(
            withheld, np.full(len(withheld), -0.07), **_marker(file), color=GREY, label="none"
        )
    missed = file.onsets[file.is_scored & (file.truth != file.predicted)]
    axes.plot(missed, np.full(len(missed), 1.13), "x", color="#111", markersize=4)
    axes.set(xlabel="Time, s", ylabel="Probability", ylim=(-0.13, 1.18), yticks=(0, 0.5, 1))
    axes.set_xlim(_time_limits(file))
    percent_axis(axes)
    return side_legend(figure)
