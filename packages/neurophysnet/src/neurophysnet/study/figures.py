"""The figure of v and w, with the nullclines and the limit cycle of the equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from physioprior.physics.dynamics import integrate
from physioprior.physics.neuronal import FitzHughNagumo
from physioprior.studies.reports.figures import GREY, PALETTE, new_figure


def state_figure(inspections: Mapping[str, Mapping[str, Any]]) -> Figure:
    """A row per model: v and w over one window, and the phase plane."""
    figure, rows = new_figure(0.5 + 2.3 * len(inspections), len(inspections), 3, squeeze=False)
    for (name, inspection), (v_axes, w_axes, plane) in zip(inspections.items(), rows, strict=True):
        for colour, (channel, (v, w)) in zip(PALETTE, inspection["traces"].items(), strict=False):
            times = inspection["dt"] * np.arange(len(v))
            v_axes.plot(times, v, color=colour, linewidth=1.1)
            w_axes.plot(times, w, color=colour, linewidth=1.1)
            plane.plot(v, w, ".-", color=colour, linewidth=0.8, markersize=3, label=channel)
        _draw_equations(plane)
        v_axes.set(ylabel="v", xlabel="Model time")
        w_axes.set(ylabel="w", xlabel="Model time")
        for axes, limit in ((v_axes, 2.2), (w_axes, 1.6)):  # so that a flat line looks flat
            axes.set_ylim(min(axes.get_ylim()[0], -limit), max(axes.get_ylim()[1], limit))
        v_axes.set_title(name, loc="left", size=10)
    legend = rows[0, 2].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _draw_equations(plane: Axes) -> None:
    field, v = FitzHughNagumo(), np.linspace(-2.3, 2.3, 100)
    trajectory = integrate(field, torch.zeros(2), torch.linspace(0, 100, 501), step=0.1)
    cycle = trajectory[250:]  # without the transient
    plane.plot(*cycle.T, color=GREY, linewidth=2.5, zorder=0, label="limit cycle")
    style: dict[str, Any] = {"color": "#555", "linewidth": 0.8, "zorder": 1}
    plane.plot(v, v - v**3 / 3 + field.current, "--", label="v nullcline", **style)
    plane.plot(v, (v + field.a) / field.b, ":", label="w nullcline", **style)
    plane.set(xlabel="v", ylabel="w", ylim=(-1.6, 2.2))
