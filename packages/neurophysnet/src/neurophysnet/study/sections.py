"""NeuroPhysNet's sections of a report, which show whether its physics has any effect."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from neurophysnet.study.figures import state_figure
from physioprior.evaluation.predictions import ByModel, Predictions, by_model
from physioprior.studies.declarations import Section
from physioprior.studies.reports.sections.contrasts import contrast_section

# A component → the model with it, and the model without
_CONTRASTS = {
    "The physics term": ("neurophysnet", "neurophysnet-lambda-0"),
    "The coupling": ("neurophysnet", "neurophysnet-no-coupling"),
    "A longer first convolution": ("neurophysnet-5-taps", "neurophysnet"),
    "The physics branch": ("neurophysnet", "neurophysnet-no-branch"),
    "All that the paper adds": ("neurophysnet", "tensor-cspnet"),
    "The physics branch, to ours": ("neurophysnet-tuned", "neurophysnet-tuned-no-branch"),
}
_MEASURES = {
    "residual": "Residual",
    "variance_over_time": "Variance of v over time",
    "variance_over_trials": "Variance of v between trials",
}
_CYCLE_VARIANCE = 2.0  # approximate variance of v on the limit cycle
_COLLAPSE_RATIO = 0.05  # below this fraction of that, v is reported as nearly constant
# v is reported to ignore the EEG if its variance between trials is under this fraction of its
# variance over time.
_MIN_TRIAL_VARIANCE_RATIO = 0.01
_PLOTTED_MODELS = ("neurophysnet", "neurophysnet-repaired", "neurophysnet-lambda-0")


def sections(cells: Sequence[Predictions]) -> list[Section]:
    models = by_model(cells)
    return [*contrast_section(models, _CONTRASTS), *_state_section(models)]


def _state_section(models: ByModel) -> Iterator[Section]:
    inspected = {name: cells for name, cells in models.items() if cells[0].inspection}
    if not inspected:
        return
    means = {
        name: {key: fmean(cell.inspection[key] for cell in cells) for key in _MEASURES}
        for name, cells in inspected.items()
    }
    grid = [["Model", *_MEASURES.values()]]
    grid += [
        [name, *(f"{value:.2g}" for value in measures.values())] for name, measures in means.items()
    ]
    text = (
        "On test trials. The residual is the mean of f_v² + f_w². It also vanishes if v and w rest "
        f"at the fixed point, so compare the variance of v over time with the {_CYCLE_VARIANCE:g} "
        "of a true oscillation. The figure shows the first window of a test trial, with the "
        "nullclines and the limit cycle of one uncoupled node."
    )
    name, first = next(iter(means.items()))
    over_time, between_trials = first["variance_over_time"], first["variance_over_trials"]
    finding = (
        f"In {name}, the residual is {first['residual']:.2g}, and v has a variance of "
        f"{over_time:.2g} over time, where an oscillation has {_CYCLE_VARIANCE:g}."
    )
    if over_time < _COLLAPSE_RATIO * _CYCLE_VARIANCE:
        finding += " It has collapsed to nearly a constant."
    if between_trials < _MIN_TRIAL_VARIANCE_RATIO * over_time:
        finding += (
            f" It hardly depends on the EEG: its variance between trials is {between_trials:.1g}."
        )
    plotted = [name for name in _PLOTTED_MODELS if name in inspected][:2] or [name]
    figure = state_figure({name: inspected[name][0].inspection for name in plotted})
    yield Section("v and w", text, grid, figure, finding)
