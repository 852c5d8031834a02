"""What NeuroPhysNet adds to a table's report: whether its physics does anything."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from neurophysnet.study.figures import state_figure
from physioprior.evaluation.predictions import ByModel, Predictions, by_model
from physioprior.studies.declarations import Section
from physioprior.studies.reports.sections.contrasts import contrast_section

# What is added → the model with it, and the model without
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
_CYCLE_VARIANCE = 2.0  # of v on the limit cycle, about
_COLLAPSED = 0.05  # of that
_DEAF = 0.01  # of the variance over time
_DRAWN = ("neurophysnet", "neurophysnet-repaired", "neurophysnet-lambda-0")


def sections(cells: Sequence[Predictions]) -> list[Section]:
    models = by_model(cells)
    return [*contrast_section(models, _CONTRASTS), *_states(models)]


def _states(models: ByModel) -> Iterator[Section]:
    inspected = {name: cells for name, cells in models.items() if cells[0].inspection}
    if not inspected:
        return
    means = {
        name: {key: fmean(cell.inspection[key] for cell in cells) for key in _MEASURES}
        for name, cells in inspected.items()
    }
    grid = [["Model", *_MEASURES.values()]]
    grid += [
        [name, *(f"{value:.2g}" for value in by_prior.values())] for name, by_prior in means.items()
    ]
    text = (
        "On test trials. The residual is the mean of f_v² + f_w². It also vanishes if v and w rest "
        f"at the fixed point, so compare the variance of v over time with the {_CYCLE_VARIANCE:g} "
        "of a true oscillation. The figure shows the first window of a test trial, with the "
        "nullclines and the limit cycle of one uncoupled node."
    )
    name, first = next(iter(means.items()))
    over_time, between = first["variance_over_time"], first["variance_over_trials"]
    finding = (
        f"In {name}, the residual is {first['residual']:.2g}, and v has a variance of "
        f"{over_time:.2g} over time, where an oscillation has {_CYCLE_VARIANCE:g}."
    )
    if over_time < _COLLAPSED * _CYCLE_VARIANCE:
        finding += " It has collapsed to nearly a constant."
    if between < _DEAF * over_time:
        finding += f" It hardly depends on the EEG: its variance between trials is {between:.1g}."
    drawn = [name for name in _DRAWN if name in inspected][:2] or [name]
    figure = state_figure({name: inspected[name][0].inspection for name in drawn})
    yield Section("v and w", text, grid, figure, finding)
