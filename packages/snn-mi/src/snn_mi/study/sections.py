"""What SNN-MI adds to a table's report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median

from physioprior.evaluation.predictions import ByModel, Predictions, by_model
from physioprior.studies.declarations import Section
from physioprior.studies.reports.sections.contrasts import contrast_section
from snn_mi.study.figures import raster_figure, rate_figure

_CONTRASTS = {
    "The encoding": ("snn-mi", "snn-mi-analog"),
    "Spiking": ("snn-mi", "snn-mi-relu"),
    "The surrogate gradient": ("snn-mi", "snn-mi-no-surrogate"),
    "Our dropout": ("snn-mi", "snn-mi-no-dropout"),
}
_COUNTS = {
    "parameters": "Parameters",
    "macs": "Multiply-accumulates",
    "synaptic_operations": "Synaptic operations",
    "neuron_updates": "Neuron updates",
}


def sections(cells: Sequence[Predictions]) -> list[Section]:
    models = by_model(cell for cell in cells if cell.inspection)  # a user's model has none
    by_table = {
        "main": (_raster, _rates),
        "ablation": (_ablations, _rates),
        "cost": (_cost, _rates),
    }
    return [section for build in by_table.get(cells[0].table, ()) for section in build(models)]


def _raster(models: ByModel) -> Iterator[Section]:
    for name, (cell, *_) in models.items():
        if raster := cell.inspection["raster"]:
            text = (
                f"The first window of the first test trial, of class {cell.labels[0]}: the "
                "filtered EEG, and the spikes that it causes in each layer."
            )
            yield Section(f"The spikes of {name}", text, figure=raster_figure(raster))


def _rates(models: ByModel) -> Iterator[Section]:
    rates = {
        f"{name}, {layer}": [cell.inspection["rates"][layer] for cell in cells]
        for name, cells in models.items()
        for layer in cells[0].inspection["rates"]
    }
    if rates:
        text = "Measured on test trials. A bar is the mean, and a dot one fitted model."
        yield Section("Firing rates", text, figure=rate_figure(rates))


def _cost(models: ByModel) -> Iterator[Section]:
    if not models:
        return
    means = {
        name: {key: fmean(cell.inspection[key] for cell in cells) for key in _COUNTS}
        for name, cells in models.items()
    }
    grid = [["Model", *_COUNTS.values(), "Firing rates", "Latency"]]
    for name, cells in models.items():
        layers = cells[0].inspection["rates"]
        rates = (f"{fmean(c.inspection['rates'][layer] for c in cells):.0%}" for layer in layers)
        latency = f"{1e3 * median(cell.inspection['latency'] for cell in cells):.1f} ms"
        counts = (f"{count:,.0f}" if count else "–" for count in means[name].values())
        grid.append([name, *counts, " / ".join(rates) or "–", latency])
    text = (
        "For one trial, over all its windows. A synaptic operation is one spike reaching one "
        "weight, and a neuron update is one step of one neuron. Layers that read the EEG are "
        "dense, and count as multiply-accumulates. Filtering, snn-mi-tuned's filter bank included, "
        "is not counted, but is part of the latency. That is measured on one core while other "
        "folds run, with every layer computed densely: sparsity needs event-driven hardware to pay."
    )
    finding = ""
    if paper := means.get("snn-mi"):
        dense, sparse = paper["macs"], paper["synaptic_operations"]
        finding = (
            f"A decision costs snn-mi {dense:,.0f} multiply-accumulates in its first layer and "
            f"{sparse:,.0f} synaptic operations after it: {dense / (dense + sparse):.0%} of that "
            "work is dense."
        )
    yield Section("The cost of a decision", text, grid, finding=finding)


def _ablations(models: ByModel) -> Iterator[Section]:
    note = " The encoding only rounds the input to 16 levels, so it should change little."
    for section in contrast_section(models, _CONTRASTS):
        yield replace(section, text=section.text + note)
