"""The network's representations: t-SNE embeddings and scalp maps."""

from collections.abc import Iterator, Sequence

import numpy as np

from pa_tcnet.study.figures import embedding_figure, scalp_figure
from physioprior.evaluation.folds import POOLED
from physioprior.evaluation.metrics import scores
from physioprior.evaluation.predictions import Predictions
from physioprior.studies.declarations import Section
from physioprior.studies.reports.scalp import MIN_ELECTRODES


def embeddings(cells: Sequence[Predictions]) -> Iterator[Section]:
    if not cells:
        return
    by_accuracy = sorted(
        cells, key=lambda cell: scores(*cell.true_and_predicted("clean"))["accuracy"]
    )
    cell = by_accuracy[len(cells) // 2]
    inspection = cell.inspection
    decisions = inspection["decisions"]
    final_labels = decisions[-1]["held"] if decisions else [-1] * len(cell.labels)
    figure = embedding_figure(
        np.array(inspection["signal_space"]),
        np.array(inspection["state_space"]),
        np.r_[inspection["source_labels"], cell.labels],
        np.array(final_labels) >= 0,
    )
    tested = f"fold {cell.fold}" if cell.subject == POOLED else f"subject {cell.subject}"
    text = (
        f"t-SNE of the fold with the median accuracy ({tested}). Faint points are "
        "training trials and solid ones test trials, both coloured by their true class."
    )
    yield Section("Embeddings", text, figure=figure)


def scalp_maps(cells: Sequence[Predictions]) -> Iterator[Section]:
    positions = cells[0].inspection["positions"] if cells else None
    if not positions or len(positions) < MIN_ELECTRODES:
        return
    first, last = cells[0].classes[0], cells[0].classes[-1]
    differences = []
    for cell in cells:
        if {first, last} <= set(cell.labels):
            log_power = np.array(cell.inspection["log_power"])
            last_mean = log_power[cell.labels == last].mean(axis=0)
            differences.append(last_mean - log_power[cell.labels == first].mean(axis=0))
    if not differences:
        return
    sensitivity = np.mean([cell.inspection["reliance"] for cell in cells], axis=0)
    maps = {
        "The data: power, in dB": 10 / np.log(10) * np.mean(differences, axis=0),
        "The network: probability, in points": 100 * sensitivity,
    }
    text = (
        f"Left: the preprocessed test trials' power in {last}, less that in {first}. Right: how "
        f"the probability of {last} moves when one channel is a fifth weaker. A network that reads "
        "the loss of power over the motor cortex is red where the data are blue."
    )
    yield Section("Scalp maps", text, figure=scalp_figure(maps, np.array(positions)))
