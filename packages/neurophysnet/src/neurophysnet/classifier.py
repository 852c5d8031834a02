"""NeuroPhysNet as a scikit-learn estimator."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted
from torch import Tensor, nn

from neurophysnet.eog import EOGRegression
from neurophysnet.filter_bank import BANDS, SFREQ, Bands, FilterBank, check_bands
from neurophysnet.network import GEOMETRIES, NeuroPhysNet
from neurophysnet.objective import Physics, PhysicsObjective
from physioprior.errors import InputError, check_choice
from physioprior.learning.checks import check_band_list, check_number, encode_labels
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.loop import Objective, device_of
from physioprior.learning.model_file import ModelFile
from physioprior.recordings.electrodes import opposite
from physioprior.recordings.filters import Preprocessing, Signals
from physioprior.recordings.front_end import FrontEnd
from physioprior.recordings.inputs import as_trials
from physioprior.recordings.trials import Trials

_SHORTEST = 125  # samples at 250 Hz
_FAINTEST = 0.05  # of the strongest band: one with less is not amplified further
_BATCH = 64


class NeuroPhysNetClassifier(EEGClassifier):
    """Decodes one person's motor imagery. The defaults are the paper's method.

    ``X`` is ``mne.Epochs``, ``physioprior.Trials``, or an array (trials, channels, samples).

    Parameters
    ----------
    sfreq, ch_names, unit
        An array's rate in Hz, channel names and unit: ``"uV"``, ``"mV"`` or ``"V"``.
    eog_regression
        Remove what EOG channels predict of the EEG, where the training data have any.
    bands, n_windows, window_share, shrinkage
        The filter bank as pairs in Hz; how many windows there are, and the share of the trial that
        each covers; and how far a covariance moves towards a multiple of the identity.
    physics, geometry
        The two branches. ``geometry`` is ``"tensor-cspnet"``, ``"none"``, or our ``"tangent"``.
    physics_weight, coupling
        λ, and the strength of the coupling between any two nodes.
    points, dt
        The length of v and w in one window, and their spacing in model time units. The defaults
        span one cycle of the equations.
    hidden, dropout
        The width of the joint classifier (0 makes it linear), and the physics branch's dropout.
    epochs, batch_size, learning_rate, weight_decay, schedule
        Adam's schedule, ``"constant"`` or ``"cosine"``. The final epoch is the result.
    random_state, device, kernels, verbose
        ``kernels="reference"`` gives every layer its own ``torch.linalg.eigh``.

    Attributes
    ----------
    classes_, network_, history_, kernels_
        The labels, the fitted :class:`NeuroPhysNet`, each epoch's loss, and what training used.
    """

    _tuned_settings: ClassVar[Mapping[str, Any]] = {
        "geometry": "tangent",
        "n_windows": 7,
        "window_share": 0.25,
        "hidden": 0,
        "epochs": 10,
        "batch_size": 32,
        "schedule": "cosine",
    }

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        unit: str = "uV",
        eog_regression: bool = True,
        bands: Bands = BANDS,
        n_windows: int = 2,
        window_share: float = 0.625,
        shrinkage: float = 0.01,
        physics: bool = True,
        geometry: str = "tensor-cspnet",
        physics_weight: float = 0.1,
        coupling: float = 0.1,
        points: int = 64,
        dt: float = 0.64,
        hidden: int = 32,
        dropout: float = 0.5,
        epochs: int = 100,
        batch_size: int = 64,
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
        self.eog_regression = eog_regression
        self.bands = bands
        self.n_windows = n_windows
        self.window_share = window_share
        self.shrinkage = shrinkage
        self.physics = physics
        self.geometry = geometry
        self.physics_weight = physics_weight
        self.coupling = coupling
        self.points = points
        self.dt = dt
        self.hidden = hidden
        self.dropout = dropout
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.random_state = random_state
        self.device = device
        self.kernels = kernels
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the trials ``X`` and their classes ``y``."""
        self._check_settings()
        self._begin_fit()
        trials = as_trials(X, self.sfreq, self.ch_names, self.unit)
        self.classes_, targets = encode_labels(y, len(trials))
        steps = Preprocessing(None, SFREQ, average_reference=False)
        self.front_end_ = FrontEnd.of(trials, steps, _SHORTEST)
        self._eog = EOGRegression.of(trials) if self.eog_regression else None
        waves, covariances = self._bank(self._cleaned(trials))
        sizes = covariances.diagonal(dim1=3, dim2=4).mean(dim=(0, 1, 3)).sqrt()  # of each band
        sizes = sizes.clamp(min=_FAINTEST * sizes.max())
        self._gains = (1 / sizes).repeat_interleave(self.front_end_.n_chans).numpy()
        labels = torch.from_numpy(targets)
        self._train(PhysicsObjective(self._scaled(waves), covariances, labels, self._physics))
        return self

    def states(self, X: Any) -> NDArray[np.float32]:
        """v and w, dimensionless: (trials, windows, 2, channels, points)."""
        check_is_fitted(self)
        if not self.physics:
            raise InputError("This model has no v and w. Fit it with physics=True.")
        return torch.cat([states for _, states in self._outputs(self._inputs(X))]).numpy()

    @property
    def _bank(self) -> FilterBank:
        return FilterBank(self.bands, self.n_windows, self.window_share, self.shrinkage)

    @property
    def _physics(self) -> Physics:
        return Physics(self.physics_weight, self.coupling, self.dt)

    def _check_settings(self) -> None:
        check_band_list("bands", self.bands)
        check_choice("geometry", self.geometry, GEOMETRIES)
        for name, least in (("n_windows", 1), ("points", 2), ("hidden", 0)):
            check_number(name, getattr(self, name), least, whole=True)
        check_number("physics_weight", self.physics_weight, 0)
        check_number("coupling", self.coupling, 0)
        check_number("dt", self.dt, 1e-3)
        check_number("window_share", self.window_share, 0.01, 1)
        check_number("shrinkage", self.shrinkage, 0, 1)
        check_number("dropout", self.dropout, 0, 1)

    def _cleaned(self, trials: Trials) -> Signals:
        check_bands(self.bands, trials.sfreq)
        trials = self.front_end_.matched(trials)
        return self.front_end_.apply(self._eog(trials) if self._eog else trials)

    def _inputs(self, X: Any) -> Signals:
        return self._cleaned(self._new_trials(X))

    def _scaled(self, waves: Tensor) -> Tensor:
        return waves.mul_(torch.from_numpy(self._gains)) if self.physics else waves[:, :0]

    @torch.no_grad()
    def _outputs(self, signals: Signals) -> Iterator[tuple[Tensor, Tensor]]:
        device = device_of(self.network_)
        for start in range(0, len(signals), _BATCH):
            waves, covariances = self._bank(signals[start : start + _BATCH])
            yield self.network_(self._scaled(waves).to(device), covariances.to(device))

    def _logits(self, inputs: Tensor) -> Tensor:
        return torch.cat([logits.cpu() for logits, _ in self._outputs(inputs.numpy())])

    def _new_network(self, objective: Objective) -> nn.Module:
        network = self._build_network()
        if network.tangent:
            assert isinstance(objective, PhysicsObjective)
            names = list(self.front_end_.ch_names or ())
            symmetric = names and all(opposite(name) in names for name in names)
            across = [names.index(opposite(name) or name) for name in names] if symmetric else None
            objective.scores = [
                network.tangent.fit(objective.covariances, objective.targets, across)
            ]
        return network

    def _build_network(self) -> NeuroPhysNet:
        shared = ("n_windows", "physics", "geometry", "points", "hidden", "dropout", "kernels")
        return NeuroPhysNet(
            self.front_end_.n_chans,
            self._bank.n_times(self.front_end_.n_times),
            len(self.classes_),
            n_bands=len(self.bands),
            **{name: getattr(self, name) for name in shared},
        )

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        if self.geometry == "none":
            return {}
        return {"eigh": "fused" if (self.kernels, device.type) == ("auto", "cpu") else "torch"}

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.metadata["eog_channels"] = self._eog and self._eog.names
        file.arrays["gains"] = self._gains
        if self._eog:
            file.arrays["eog_weights"] = self._eog.weights

    def _restore(self, file: ModelFile) -> None:
        names, self._gains = file.metadata["eog_channels"], file.arrays["gains"]
        self._eog = names and EOGRegression(tuple(names), file.arrays["eog_weights"])
        super()._restore(file)
