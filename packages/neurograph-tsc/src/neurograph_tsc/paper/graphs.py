"""The electrodes' graph: from their positions (equation 4), or from their signals."""

import warnings

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import AdviceWarning, InputError, format_list
from physioprior.signals.positions import electrode_positions, standard_positions
from physioprior.signals.processing.filters import Signals
from physioprior.signals.trials import Trials

Matrix = NDArray[np.float64]

GRAPHS = ("auto", "positions", "connectivity")

_SIGMA = 1.5  # in median distances to the nearest electrode
_MIN_EDGE_WEIGHT = 1e-6  # so that a distant neighbour still has an edge


def find_positions(trials: Trials, graph: str) -> Matrix | None:
    """(channels, 3) in metres: the recording's own if it has all, else the 10-05 system's."""
    if (positions := electrode_positions(trials)) is not None:
        return positions
    names = trials.ch_names or ()
    unknown = [name for name in names if name not in standard_positions()]
    unplaced = f"The channels {format_list(unknown, 8)} have no known position"
    cause = unplaced if names else "The channels have no names"
    remedy, in_python = "Name them as in the 10-05 system.", "Or pass mne.Epochs with a montage"
    if graph == "positions":
        raise InputError(f"{cause}. {remedy} {in_python}, or set graph='connectivity'.")
    if graph == "auto":
        note = f"{cause}, so the graph comes from connectivity. {remedy}"
        warnings.warn(AdviceWarning(note, f"{in_python}."), stacklevel=2)
    return None


def adjacency_from_positions(positions: Matrix, neighbours: int) -> Matrix:
    """exp(−‖Pᵢ − Pⱼ‖² / σ²) between near electrodes."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    nearest = np.sort(distances, axis=1)[:, 1:2]
    sigma = _SIGMA * np.median(nearest[nearest > 0]) if nearest.any() else 1.0
    return _prune_edges(np.exp(-((distances / sigma) ** 2)), neighbours)


def adjacency_from_connectivity(z: Signals, neighbours: int) -> Matrix:
    """The mean absolute correlation of z-scored training trials."""
    return _prune_edges(np.abs(z @ z.swapaxes(1, 2)).mean(axis=0) / z.shape[2], neighbours)


def _prune_edges(weights: Matrix, neighbours: int) -> Matrix:
    """Keep an edge if it is among the strongest of either node. Self-loops get the weight 1."""
    ranks = (-weights - np.eye(len(weights))).argsort(axis=1, kind="stable").argsort(axis=1)
    is_kept = ranks <= neighbours
    return np.maximum(
        np.maximum(weights, _MIN_EDGE_WEIGHT) * (is_kept | is_kept.T), np.eye(len(weights))
    )
