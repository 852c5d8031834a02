"""NeuroGraph-TSC as a scikit-learn estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted
from torch import nn

from neurograph_tsc import graphs
from neurograph_tsc.cleaning import SFREQ, SHORTEST, cleaned
from neurograph_tsc.network import NeuroGraph
from neurograph_tsc.objective import RegularisedObjective
from neurograph_tsc.personal import People, Personal
from neurograph_tsc.relative import N_BANDS, Spectra
from neurograph_tsc.stopping import EarlyStopping, stopping_split
from physioprior.errors import InputError, check_choice, listing
from physioprior.learning.checks import check_number, encode_groups, encode_labels
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.model_file import ModelFile
from physioprior.recordings.filters import Preprocessing, Signals, check_band
from physioprior.recordings.front_end import FrontEnd
from physioprior.recordings.inputs import as_trials
from physioprior.recordings.trials import Trials

_TERMS = ("connectivity", "neural_mass", "band_power")


class NeuroGraphClassifier(EEGClassifier):
    """Tells cognitive states apart. The defaults are the paper's method.

    ``X`` is ``mne.Epochs``, ``physioprior.Trials``, or an array (trials, channels, samples).

    Parameters
    ----------
    sfreq, ch_names, unit
        An array's rate in Hz, channel names and unit: ``"uV"``, ``"mV"`` or ``"V"``.
    band, remove_artefacts
        The pass band in Hz, and whether to detrend and to cut back wavelet outliers before it.
    graph, neighbours
        ``"positions"``, ``"connectivity"``, or ``"auto"``, which takes positions where they are
        known; and how many edges a node has at least.
    patch, heads, width, hidden, dropout
        A step's samples at 128 Hz, the attention's heads and their width, the LSTM's width, and
        the dropout before and after the LSTM.
    connectivity_weight, neural_mass_weight, band_power_weight
        The paper's λ₁, λ₂ and λ₃.
    patience, validation_share
        Training stops after so many epochs without a better macro-F1 on that share of the subjects,
        or of the trials where there is one subject, and the best epoch is kept. With
        ``patience=None``, all data train and the final epoch is the result.
    relative, readout_weight
        Ours: the nodes carry band powers relative to the person's average, and a linear readout of
        relative couplings supplies that share of the logits.
    epochs, batch_size, learning_rate, weight_decay, schedule
        Adam's schedule, ``"constant"`` or ``"cosine"``.
    random_state, device, kernels, verbose
        ``kernels="reference"`` runs attention through PyTorch Geometric, as a GPU does.

    Attributes
    ----------
    classes_, network_, history_, kernels_
        The labels, the fitted :class:`NeuroGraph`, each epoch's figures, and what training used.
    adjacency_, positions_
        The graph's weights, and the electrodes' places in metres or None. Named channels are in
        alphabetical order.
    """

    _tuned_settings: ClassVar[Mapping[str, Any]] = {
        "relative": True,
        "remove_artefacts": False,
        "neural_mass_weight": 0.0,
        "band_power_weight": 0.0,
        "patience": None,
        "epochs": 15,
        "learning_rate": 0.003,
        "weight_decay": 0.001,
        "schedule": "cosine",
    }

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        unit: str = "uV",
        band: tuple[float, float] | None = (1.0, 40.0),
        remove_artefacts: bool = True,
        graph: str = "auto",
        neighbours: int = 6,
        patch: int = 32,
        heads: int = 2,
        width: int = 4,
        hidden: int = 64,
        dropout: float = 0.4,
        connectivity_weight: float = 0.1,
        neural_mass_weight: float = 0.05,
        band_power_weight: float = 0.2,
        patience: int | None = 30,
        validation_share: float = 0.15,
        relative: bool = False,
        readout_weight: float = 0.85,
        epochs: int = 30,
        batch_size: int = 16,
        learning_rate: float = 0.001,
        weight_decay: float = 0.0,
        schedule: str = "constant",
        random_state: int | None = 0,
        device: str = "auto",
        kernels: str = "auto",
        verbose: bool = False,
    ) -> None:
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.unit = unit
        self.band = band
        self.remove_artefacts = remove_artefacts
        self.graph = graph
        self.neighbours = neighbours
        self.patch = patch
        self.heads = heads
        self.width = width
        self.hidden = hidden
        self.dropout = dropout
        self.connectivity_weight = connectivity_weight
        self.neural_mass_weight = neural_mass_weight
        self.band_power_weight = band_power_weight
        self.patience = patience
        self.validation_share = validation_share
        self.relative = relative
        self.readout_weight = readout_weight
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.random_state = random_state
        self.device = device
        self.kernels = kernels
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any, groups: Any = None, X_target: Any = None, validation: Any = None
    ) -> Self:
        """Train on the trials ``X``, whose people are ``groups`` or ``X.subjects``.

        With ``relative``, the unlabelled trials ``X_target`` fix the averages of the people in
        them; anyone else is averaged over the trials of each call. ``validation`` is ``(X, y)`` to
        stop on, in place of a share of the training data.
        """
        self._check_settings()
        self._begin_fit()
        trials = as_trials(X, self.sfreq, self.ch_names, self.unit)
        self.classes_, targets = encode_labels(y, len(trials))
        if groups is not None:
            encode_groups(groups, len(trials))
            trials = replace(trials, subjects=np.ravel(groups))
        if trials.ch_names:  # so that their order in X changes nothing
            trials = trials.pick(sorted(trials.ch_names))
        steps = Preprocessing(None, SFREQ, average_reference=False)
        self.front_end_ = FrontEnd.of(trials, steps, max(SHORTEST, self.patch))
        inputs = self._z_scores(trials)
        self._choose_graph(trials, inputs)

        self._personal = None
        if self.relative:
            new = None if X_target is None else self._spectra(self._new_trials(X_target))
            people = _people(trials, "training")
            self._personal, inputs = Personal.of(Spectra.of(inputs), people, targets, new)
        rows, stopping = self._stopping(inputs, targets, trials.subjects, validation)
        weights = {name: getattr(self, f"{name}_weight") for name in _TERMS}
        examples = torch.from_numpy(inputs[rows]), torch.from_numpy(targets[rows])
        objective = RegularisedObjective(*examples, weights)
        objective.stopping = stopping
        self._train(objective)
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Probabilities (trials, classes), in the order of ``classes_``."""
        check_is_fitted(self)
        if self._personal is None:
            return super().predict_proba(X)
        inputs, readout = self._personal(*self._spectra(self._new_trials(X)))
        logits = self._logits_of(inputs).lerp(torch.from_numpy(readout), self.readout_weight)
        return logits.double().softmax(dim=1).numpy()

    def _check_settings(self) -> None:
        check_choice("graph", self.graph, graphs.GRAPHS)
        for name in ("neighbours", "patch", "heads", "width", "hidden"):
            check_number(name, getattr(self, name), 1, whole=True)
        for name in _TERMS:
            check_number(f"{name}_weight", getattr(self, f"{name}_weight"), 0)
        if self.patience is not None:
            check_number("patience", self.patience, 1, whole=True)
        check_number("validation_share", self.validation_share, 0.01, 0.5)
        check_number("dropout", self.dropout, 0, 1)
        check_number("readout_weight", self.readout_weight, 0, 1)
        if self.relative and (self.neural_mass_weight or self.band_power_weight):
            raise InputError(
                "With relative=True the network reads no waveform, and so reconstructs none. Set "
                "neural_mass_weight and band_power_weight to 0."
            )

    def _choose_graph(self, trials: Trials, z: Signals) -> None:
        self.positions_ = graphs.find_positions(trials, self.graph)
        if self.positions_ is None or self.graph == "connectivity":
            self.adjacency_ = graphs.from_connectivity(z, self.neighbours)
        else:
            self.adjacency_ = graphs.from_positions(self.positions_, self.neighbours)

    def _stopping(
        self, inputs: Signals, targets: NDArray[np.int64], people: People | None, validation: Any
    ) -> tuple[NDArray[np.intp], EarlyStopping | None]:
        """The rows to train on, and what to stop on."""
        rows = np.arange(len(targets))
        if self.patience is None:
            return rows, None
        if validation is not None:
            checks = self._inputs(validation[0])
            matches = np.ravel(validation[1])[:, None] == self.classes_
            if len(matches) != len(checks) or not matches.any(axis=1).all():
                raise InputError(
                    f"validation needs one label for each trial, from: {listing(self.classes_)}."
                )
            return rows, EarlyStopping(checks, matches.argmax(axis=1), self.patience)
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        rows, held = stopping_split(targets, people, seed, self.validation_share)
        return rows, EarlyStopping(inputs[held], targets[held], self.patience) if len(
            held
        ) else None

    def _z_scores(self, trials: Trials) -> Signals:
        if self.band is not None:
            check_band(self.band, trials.sfreq)
        return cleaned(self.front_end_.apply(trials), self.band, self.remove_artefacts)

    def _spectra(self, trials: Trials) -> tuple[Spectra, People]:
        return Spectra.of(self._z_scores(trials)), _people(trials, "new")

    def _inputs(self, X: Any) -> Signals:
        trials = self._new_trials(X)
        return (
            self._personal(*self._spectra(trials))[0] if self._personal else self._z_scores(trials)
        )

    def _build_network(self) -> nn.Module:
        shared = ("heads", "width", "hidden", "dropout", "kernels")
        return NeuroGraph(
            torch.tensor(self.adjacency_),
            len(self.classes_),
            patch=self._patch,
            **{name: getattr(self, name) for name in shared},
        )

    @property
    def _centres_each_call(self) -> bool:
        return self.relative

    @property
    def _patch(self) -> int:
        return N_BANDS if self.relative else self.patch

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        fused = (self.kernels, device.type) == ("auto", "cpu")
        return {"attention": "fused" if fused else "torch-geometric"}

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.arrays["adjacency"] = self.adjacency_
        if self.positions_ is not None:
            file.arrays["positions"] = self.positions_
        if self._personal:
            self._personal.export(file)

    def _restore(self, file: ModelFile) -> None:
        self.adjacency_, self.positions_ = file.arrays["adjacency"], file.arrays.get("positions")
        self._personal = Personal.restore(file) if self.relative else None
        super()._restore(file)


def _people(trials: Trials, nameless: str) -> People:
    """Trials that name no subject are all one person's."""
    return np.full(len(trials), f"({nameless})") if trials.subjects is None else trials.subjects
