"""What PINNAC adds to a table's report."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from physioprior.evaluation.metrics import (
    class_scores,
)
from physioprior.evaluation.predictions import ByModel, Predictions, by_model, pooled
from physioprior.signals.identifiers import natural_sort
from physioprior.studies.declarations import PRIORS, Section
from physioprior.studies.reports.sections.contrasts import Contrast, contrast
from pinnac.paper.equations import TITLES
from pinnac.study.confidence import calibration_error, error_after_declining
from pinnac.study.figures import declining_figure, phase_figure, record_figure

# What is added → the model with it, and the model without
_CONTRASTS = {
    "Physics": ("pinnac-mlp", "mlp"),
    "Training noise": ("mlp-augmented", "mlp"),
    "Physics, on top of training noise": ("pinnac-augmented", "mlp-augmented"),
    "Physics, to the CNN": ("pinnac-cnn", "cnn"),
    "The residuals, to heads without them": ("pinnac-mlp-0.03-0.03", "pinnac-mlp-0-0"),
    "The reconstruction loss": ("pinnac-mlp-reconstructing", "pinnac-mlp"),
    "Physics, on top of context": ("pinnac-tuned", "context-only"),
}
_DECLINED = np.array([0, 0.01, 0.02, 0.05, 0.1, 0.2])
_ECTOPIC = ("S", "V")


def sections(cells: Sequence[Predictions]) -> list[Section]:
    models = by_model(cells)
    by_record = cells[0].protocol in ("inter-patient", "new-database") and cells[0].table != PRIORS
    first = [_records(models)] if by_record else []
    return [*first, *_contrasts(models), *_declining(models), *_trajectories(models)]


def _contrasts(models: ByModel) -> Iterator[Section]:
    pairs = {name: pair for name, pair in _CONTRASTS.items() if set(pair) <= set(models)}
    if not pairs:
        return
    conditions = list(next(iter(models.values()))[0].probabilities)

    gains = {
        name: [contrast(models[full], models[bare], c, "macro_f1") for c in conditions]
        for name, (full, bare) in pairs.items()
    }
    grid = [["What is added", "Rows", *conditions]]
    grid += [[name, " − ".join(pairs[name]), *map(_gain_text, gains[name])] for name in pairs]
    finding = ""
    if {"Physics", "Training noise"} <= set(gains):
        physics, noise = gains["Physics"][-1], gains["Training noise"][-1]
        finding = (
            f"Under {conditions[-1]}, the physics changes the MLP's macro-F1 by "
            f"{physics.points:+z.1f} points and training noise by {noise.points:+z.1f}: "
            f"{_earner(physics, noise)} the robustness."
        )
    units = next(iter(gains.values()))[0].units
    text = f"The change in points of macro-F1, with its 95% interval over {units}."
    yield Section("What the physics earns", text, grid, finding=finding)


def _gain_text(gain: Contrast) -> str:
    points, interval, _ = gain.texts()
    return f"{points} ({interval})" if gain.interval else points


def _earner(*gains: Contrast) -> str:
    physics, noise = (gain.significant and gain.points > 0 for gain in gains)
    return {
        (True, True): "both add to",
        (True, False): "the physics earns",
        (False, True): "the augmentation earns",
        (False, False): "neither clearly adds to",
    }[physics, noise]


def _declining(models: ByModel) -> Iterator[Section]:
    shown = [name for name in ("pinnac-tuned", "pinnac-mlp") if name in models]
    if "pinnac-tuned" not in shown:
        return
    shares, curves = np.linspace(0, 0.3, 61), {}
    grid = [["Model", "Condition", *(f"{s:.0%} declined" for s in _DECLINED), "Calibration error"]]
    for name in shown:
        conditions = list(models[name][0].probabilities)
        for condition in dict.fromkeys((conditions[0], conditions[-1])):
            wrong = np.not_equal(*pooled(models[name], condition))
            sure = np.concatenate([c.probabilities[condition].max(axis=1) for c in models[name]])
            curves[f"{name}, {condition}"] = error_after_declining(wrong, sure, shares)
            errors = [
                *error_after_declining(wrong, sure, _DECLINED),
                calibration_error(wrong, sure),
            ]
            grid.append([name, condition, *(f"{error:.2%}" for error in errors)])
    text = (
        "The error among the beats that are left when the least certain are declined. The "
        "calibration error is the mean gap between a model's confidence and its accuracy."
    )
    yield Section("Declining beats", text, grid, declining_figure(shares, curves))


def _trajectories(models: ByModel) -> Iterator[Section]:
    inspected = {name: cells for name, cells in models.items() if cells[0].inspection}
    if not inspected:
        return
    columns = [(prior, measure) for prior in TITLES for measure in ("residual", "swing")]
    grid = [["Model", *(f"{TITLES[prior]}: {measure}" for prior, measure in columns)]]
    for name, cells in inspected.items():
        found = [[c.inspection[m][p] for c in cells if p in c.inspection[m]] for p, m in columns]
        grid.append([name, *(f"{fmean(values):.2g}" if values else "–" for values in found)])
    name, cells = next(iter(inspected.items()))
    text = (
        "The mean squared residual on clean test beats, and how far V swings: a flat trajectory "
        "has 0."
    )
    figure = None
    if cells[0].inspection["sfreq"]:
        text += f" Below, for {name}, a typical beat of each predicted class and its trajectories."
        figure = phase_figure(cells[0].inspection)
    yield Section("Trajectories", text, grid, figure)


def _records(models: ByModel) -> Section:
    name, (cell, *_) = next(iter(models.items()))
    assert cell.subjects is not None
    truth, predicted = cell.outcome("clean")
    grid = [["Record", "Beats", "Accuracy"]]
    grid[0] += [f"{label} {what}" for label in _ECTOPIC for what in ("beats", "found", "false")]
    counts = {}
    for record in natural_sort(cell.subjects):
        true_labels, said = truth[cell.subjects == record], predicted[cell.subjects == record]
        counts[record] = np.array(
            [
                [
                    np.sum(true_labels == c),
                    np.sum((true_labels == c) & (said == c)),
                    np.sum((true_labels != c) & (said == c)),
                ]
                for c in _ECTOPIC
            ]
        )
        row = [record, f"{len(true_labels):,}", f"{np.mean(true_labels == said):.1%}"]
        grid.append(row + [f"{count:,}" for count in counts[record].flat])
    f1 = {entry["label"]: entry["f1"] for entry in class_scores(truth, predicted)}
    reached = " and ".join(f"{f1[label]:.3f} for {label}" for label in _ECTOPIC if label in f1)
    text = f"For {name}. A few records hold most ectopic beats, and so decide the pooled scores."
    finding = f"{name} has an F1 of {reached}." if reached else ""
    return Section("Scores per record", text, grid, record_figure(counts, _ECTOPIC), finding)
