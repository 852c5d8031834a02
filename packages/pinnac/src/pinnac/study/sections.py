"""What PINNAC adds to a table's report."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from physioprior.evaluation.metrics import class_scores
from physioprior.evaluation.predictions import ByModel, Predictions, by_model, pooled_labels
from physioprior.signals.arrays import BoolArray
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
_DECLINED_SHARES = np.array([0, 0.01, 0.02, 0.05, 0.1, 0.2])
_ECTOPIC = ("S", "V")


def sections(cells: Sequence[Predictions]) -> list[Section]:
    models = by_model(cells)
    by_record = cells[0].protocol in ("inter-patient", "new-database") and cells[0].table != PRIORS
    record_sections = [_records(models)] if by_record else []
    return [*record_sections, *_contrasts(models), *_declining(models), *_trajectories(models)]


def _contrasts(models: ByModel) -> Iterator[Section]:
    pairs = {name: pair for name, pair in _CONTRASTS.items() if set(pair) <= set(models)}
    if not pairs:
        return
    conditions = list(next(iter(models.values()))[0].probabilities)

    gains = {
        name: [contrast(models[with_part], models[without_part], c, "macro_f1") for c in conditions]
        for name, (with_part, without_part) in pairs.items()
    }
    grid = [["What is added", "Rows", *conditions]]
    grid += [[name, " − ".join(pairs[name]), *map(_gain_text, gains[name])] for name in pairs]
    finding = ""
    if {"Physics", "Training noise"} <= set(gains):
        physics, noise = gains["Physics"][-1], gains["Training noise"][-1]
        finding = (
            f"Under {conditions[-1]}, the physics changes the MLP's macro-F1 by "
            f"{physics.points:+z.1f} points and training noise by {noise.points:+z.1f}: "
            f"{_verdict(physics, noise)} the robustness."
        )
    units = next(iter(gains.values()))[0].sample_size_text
    text = f"The change in points of macro-F1, with its 95% interval over {units}."
    yield Section("What the physics earns", text, grid, finding=finding)


def _gain_text(gain: Contrast) -> str:
    points, interval, _ = gain.format_values()
    return f"{points} ({interval})" if gain.interval else points


def _verdict(physics: Contrast, noise: Contrast) -> str:
    physics_helps, noise_helps = (
        gain.is_significant and gain.points > 0 for gain in (physics, noise)
    )
    return {
        (True, True): "both add to",
        (True, False): "the physics earns",
        (False, True): "the augmentation earns",
        (False, False): "neither clearly adds to",
    }[physics_helps, noise_helps]


def _declining(models: ByModel) -> Iterator[Section]:
    shown = [name for name in ("pinnac-tuned", "pinnac-mlp") if name in models]
    if "pinnac-tuned" not in shown:
        return
    shares, curves = np.linspace(0, 0.3, 61), {}
    grid = [
        [
            "Model",
            "Condition",
            *(f"{s:.0%} declined" for s in _DECLINED_SHARES),
            "Calibration error",
        ]
    ]
    for name in shown:
        conditions = list(models[name][0].probabilities)
        for condition in dict.fromkeys((conditions[0], conditions[-1])):
            is_wrong = np.not_equal(*pooled_labels(models[name], condition))
            confidence = np.concatenate(
                [c.probabilities[condition].max(axis=1) for c in models[name]]
            )
            curves[f"{name}, {condition}"] = error_after_declining(is_wrong, confidence, shares)
            errors = [
                *error_after_declining(is_wrong, confidence, _DECLINED_SHARES),
                calibration_error(is_wrong, confidence),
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
        by_column = [
            [cell.inspection[measure][prior] for cell in cells if prior in cell.inspection[measure]]
            for prior, measure in columns
        ]
        grid.append([name, *(f"{fmean(values):.2g}" if values else "–" for values in by_column)])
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


def _detection_counts(is_true: BoolArray, is_predicted: BoolArray) -> list[np.intp]:
    """The beats of a class, those that were found, and the false alarms."""
    return [is_true.sum(), (is_true & is_predicted).sum(), (~is_true & is_predicted).sum()]


def _records(models: ByModel) -> Section:
    name, (cell, *_) = next(iter(models.items()))
    assert cell.subjects is not None
    truth, predicted = cell.true_and_predicted("clean")
    grid = [["Record", "Beats", "Accuracy"]]
    grid[0] += [f"{label} {what}" for label in _ECTOPIC for what in ("beats", "found", "false")]
    counts = {}
    for record in natural_sort(cell.subjects):
        in_record = cell.subjects == record
        true_labels, predictions = truth[in_record], predicted[in_record]
        counts[record] = np.array(
            [_detection_counts(true_labels == label, predictions == label) for label in _ECTOPIC]
        )
        row = [record, f"{len(true_labels):,}", f"{np.mean(true_labels == predictions):.1%}"]
        grid.append(row + [f"{count:,}" for count in counts[record].flat])
    f1 = {entry["label"]: entry["f1"] for entry in class_scores(truth, predicted)}
    scores = " and ".join(f"{f1[label]:.3f} for {label}" for label in _ECTOPIC if label in f1)
    text = f"For {name}. A few records hold most ectopic beats, and so decide the pooled scores."
    finding = f"{name} has an F1 of {scores}." if scores else ""
    return Section("Scores per record", text, grid, record_figure(counts, _ECTOPIC), finding)
