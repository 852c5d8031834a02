"""The method from end to end: its settings, graph, network and objective."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from neurograph_tsc.paper import graphs
from neurograph_tsc.paper.network import NeuroGraph
from neurograph_tsc.paper.objective import RegularisedObjective
from neurograph_tsc.paper.stopping import EarlyStopping, validation_split
from physioprior._utils.errors import check_choice, check_number
from physioprior.models.settings import TrainingSettings, has_settings, pick_settings
from physioprior.signals.processing.filters import Signals
from physioprior.signals.trials import Trials

LabelledInputs = tuple[Signals, NDArray[np.int64]]  # the network's inputs, and class indices
_TERMS = ("connectivity", "neural_mass", "band_power")


@has_settings
class PaperSettings(TrainingSettings):
    band: tuple[float, float] | None = (1.0, 40.0)
    remove_artefacts: bool = True
    graph: str = "auto"
    neighbours: int = 6
    patch: int = 32
    heads: int = 2
    width: int = 4
    hidden: int = 64
    dropout: float = 0.4
    batch_norm: bool = True
    connectivity_weight: float = 0.1  # λ₁
    neural_mass_weight: float = 0.05  # λ₂
    band_power_weight: float = 0.2  # λ₃
    patience: int | None = 30
    validation_share: float = 0.15
    epochs: int = 30
    batch_size: int = 16

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("graph", self.graph, graphs.GRAPHS)
        for name in ("neighbours", "patch", "heads", "width", "hidden"):
            check_number(name, getattr(self, name), 1, whole=True)
        for name in _TERMS:
            check_number(f"{name}_weight", getattr(self, f"{name}_weight"), 0)
        if self.patience is not None:
            check_number("patience", self.patience, 1, whole=True)
        check_number("validation_share", self.validation_share, 0.01, 0.5)
        check_number("dropout", self.dropout, 0, 1)


def graph(
    settings: PaperSettings, trials: Trials, z: Signals
) -> tuple[graphs.Matrix, graphs.Matrix | None]:
    """The adjacency, and the electrodes' positions if they are known. ``z`` is the z-scores."""
    positions = graphs.find_positions(trials, settings.graph)
    if positions is None or settings.graph == "connectivity":
        return graphs.adjacency_from_connectivity(z, settings.neighbours), positions
    return graphs.adjacency_from_positions(positions, settings.neighbours), positions


def network(
    settings: PaperSettings,
    adjacency: graphs.Matrix,
    n_outputs: int,
    patch: int,
    network_class: type[NeuroGraph] = NeuroGraph,
) -> NeuroGraph:
    names = "heads", "width", "hidden", "dropout", "batch_norm", "kernels"
    shared = pick_settings(settings, *names)
    return network_class(torch.tensor(adjacency), n_outputs, patch=patch, **shared)


def objective(
    settings: PaperSettings,
    inputs: Signals,
    targets: NDArray[np.int64],
    subjects: NDArray[np.str_] | None,
    validation_set: LabelledInputs | None,
    make_objective: Callable[..., RegularisedObjective] = RegularisedObjective,
) -> RegularisedObjective:
    """Equation 8. Without a ``validation_set``, early stopping holds out some ``subjects``."""
    if settings.patience is not None and validation_set is None:
        seed = check_random_state(settings.random_state).randint(2**31 - 1)
        train_rows, validation_rows = validation_split(
            targets, subjects, seed, settings.validation_share
        )
        if len(validation_rows):
            validation_set = inputs[validation_rows], targets[validation_rows]
        inputs, targets = inputs[train_rows], targets[train_rows]
    weights = {name: getattr(settings, f"{name}_weight") for name in _TERMS}
    regularised = make_objective(torch.from_numpy(inputs), torch.from_numpy(targets), weights)
    if settings.patience is not None and validation_set is not None:
        regularised.stopping = EarlyStopping(*validation_set, settings.patience)
    return regularised
