"""The figures of every report, as images to embed."""

import base64
import io

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from physioprior.studies.summary import Summary

_LEADER, _OTHERS, _FAINT = "#0b6e4f", "#35507a", "#a9b4c2"


def _data_uri(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=160)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def accuracy_figure(summary: Summary) -> str:
    """Each model's mean and interval, over a dot per subject."""
    standings = summary.standings
    figure = Figure(figsize=(9, 0.9 + 0.42 * len(standings)), layout="constrained")
    axes = figure.subplots()
    spread = np.linspace(-0.22, 0.22, len(summary.subjects) + 2)[1:-1]
    for row, standing in enumerate(standings):
        colour = _OTHERS if row else _LEADER
        axes.scatter(standing.accuracies, row + spread, s=14, color=_FAINT, linewidths=0)
        if standing.interval:
            axes.plot(np.clip(standing.interval, 0, 1), [row, row], color=colour, linewidth=2.5)
        axes.plot(standing.accuracy, row, "o", color=colour, markersize=8)
    axes.axvline(summary.chance, color="#555", linestyle=":", linewidth=1)
    axes.text(summary.chance, -0.65, "chance", ha="center", va="bottom", color="#555", size=9)
    axes.set_yticks(range(len(standings)), [standing.label for standing in standings])
    axes.set(ylim=(len(standings) - 0.5, -0.6), xlabel="Accuracy")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
    return _data_uri(figure)
