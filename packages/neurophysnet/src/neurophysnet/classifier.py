"""NeuroPhysNet as a scikit-learn estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from neurophysnet import export
from neurophysnet.kernels.decomposition import WAYS, largest_on
from neurophysnet.paper import method
from neurophysnet.paper.eog import EOGRegression
from neurophysnet.paper.filter_bank import SFREQ, check_filter_bank
from neurophysnet.tuned.additions import BEST, CorrectingObjective, OurSettings
from neurophysnet.tuned.network import NeuroPhysNet
from neurophysnet.tuned.repair import AnchoredStates
from neurophysnet.tuned.tangent import TangentReadout
from physioprior._utils.errors import InputError
from physioprior.models.checks import encode_labels
from physioprior.models.eeg import EEGClassifier
from physioprior.models.export.predictor import ExportModules
from physioprior.models.front_end import FrontEnd
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings, pick_settings
from physioprior.models.training.loop import device_of
from physioprior.signals.electrodes import contralateral_rows
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.signals.trials import Trials

_BATCH = 64


@has_settings
class NeuroPhysNetClassifier(OurSettings, EEGClassifier):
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
    taps, hidden, dropout
        The samples that the first convolution spans, an odd number; the width of the joint
        classifier (0 makes it linear); and the physics branch's dropout.
    repaired
        Ours: v and w start from the cycle that best explains each channel's band envelope.
    epochs, batch_size, learning_rate, weight_decay, schedule
        Adam's schedule, ``"constant"`` or ``"cosine"``. The final epoch is the result.
    random_state, device, kernels, verbose
        ``kernels="reference"`` gives every layer its own ``torch.linalg.eigh``.

    Attributes
    ----------
    classes_, network_, history_, kernels_
        The labels, the fitted :class:`NeuroPhysNet`, each epoch's loss, and what training used.
    """

    _tuned_settings = BEST

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the trials ``X`` and their classes ``y``."""
        self._begin_fit()
        trials = self._trials(X)
        self.classes_, targets = encode_labels(y, len(trials))
        self._record_subjects(trials)
        steps = Preprocessing(None, SFREQ)
        self.front_end_ = FrontEnd.of(trials, steps, method.SHORTEST)
        self._eog = EOGRegression.of(trials) if self.eog_regression else None
        waves, covariances = method.filter_bank(self)(self._signals(trials))
        self._gains = method.band_gains(covariances)
        labels = torch.from_numpy(targets)
        objective = CorrectingObjective(self, self._scaled(waves), covariances, labels)
        objective.opposite = contralateral_rows(self.front_end_.ch_names)
        self._train(objective)
        return self

    def states(self, X: Any) -> NDArray[np.float32]:
        """v and w, dimensionless: (trials, windows, 2, channels, points)."""
        check_is_fitted(self)
        if not self.physics:
            raise InputError("This model has no v and w. Fit it with physics=True.")
        return torch.cat([states for _, states in self._outputs(self._inputs(X))]).numpy()

    def _signals(self, trials: Trials) -> Signals:
        check_filter_bank(self.bands, trials.sfreq)
        trials = self.front_end_.matched(trials)
        return self.front_end_.apply(self._eog(trials) if self._eog else trials)

    def _adapt_to(self, signals: Signals) -> None:
        if isinstance(tangent := self.network_.tangent, TangentReadout):
            tangent.whiten_by(method.filter_bank(self)(signals)[1])

    def _scaled(self, waves: Tensor) -> Tensor:
        return waves.mul_(torch.from_numpy(self._gains)) if self.physics else waves[:, :0]

    @torch.no_grad()
    def _outputs(self, signals: Signals) -> Iterator[tuple[Tensor, Tensor]]:
        device = device_of(self.network_)
        for start in range(0, len(signals), _BATCH):
            waves, covariances = method.filter_bank(self)(signals[start : start + _BATCH])
            yield self.network_(self._scaled(waves).to(device), covariances.to(device))

    def _logits(self, inputs: Tensor) -> Tensor:
        return torch.cat([logits.cpu() for logits, _ in self._outputs(inputs.numpy())])

    def _build_network(self) -> NeuroPhysNet:
        n_chans, n_times = self.front_end_.n_chans, self.front_end_.n_times
        sizes = n_chans, method.filter_bank(self).n_times(n_times), len(self.classes_)
        shared = ("n_windows", "physics", "geometry", "points", "hidden", "dropout", "kernels")
        network = NeuroPhysNet(
            *sizes, n_bands=len(self.bands), **pick_settings(self, "taps", *shared)
        )
        if self.repaired and network.estimator:
            gains, shape = torch.tensor(self._gains[::n_chans]), (n_chans, self.points)
            network.estimator = AnchoredStates(network.estimator, self.bands, gains, shape, self.dt)
        return network

    def _portable(self) -> ExportModules:
        fitted = self.network_, method.filter_bank(self), self._gains, self.front_end_.n_times
        eog = dict(zip(self._eog.names, self._eog.weights.T, strict=True)) if self._eog else {}
        return ExportModules(export.Logits(*fitted), eog=eog)

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        fuses = self.kernels == "auto" and self.front_end_.n_chans <= largest_on(device)
        way = WAYS.name_on(device, "torch") if fuses else "torch"
        return {} if self.geometry == "none" else {"eigh": way}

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
