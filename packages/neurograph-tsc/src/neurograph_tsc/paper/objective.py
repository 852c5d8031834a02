"""Equation 8: cross-entropy, plus the connectivity, neural-mass and band-power terms."""

from collections import defaultdict
from collections.abc import Mapping

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurograph_tsc.kernels import reconstruction
from neurograph_tsc.kernels.band_power import band_sums
from neurograph_tsc.paper.cleaning import SFREQ, z_score
from neurograph_tsc.paper.network import NeuroGraph
from neurograph_tsc.paper.stopping import EarlyStopping
from physioprior.kernels.operators import is_eager_on_cpu
from physioprior.models.training.loop import Objective
from physioprior.physics.jansen_rit_cpu import simulate_columns

BANDS = {"α": (8.0, 13.0), "β": (13.0, 30.0)}

# The input of a Jansen-Rit column, in pulses per second. The paper gives none, so these are ours.
_MEAN_DRIVE = 220.0
_DRIVE_GAIN = 50.0  # per standard deviation of the EEG
_DRIVE_RANGE = (120.0, 320.0)

_CHUNK_TRIALS = 8  # prepared at once, so that the intermediate results stay small


def _band_masks(n_samples: int, device: torch.device) -> Tensor:
    """(bins, 3): α, β, and all but the mean."""
    frequencies = torch.fft.rfftfreq(n_samples, 1 / SFREQ, device=device)
    in_band = [(low <= frequencies) & (frequencies < high) for low, high in BANDS.values()]
    return torch.stack([*in_band, frequencies > 0], dim=1)


def _shares(sums: Tensor) -> Tensor:
    return sums[:, :-1] / (sums[:, -1:] + 1e-9)


def relative_power(x: Tensor) -> Tensor:
    """(batch, nodes, samples) → (batch, 2): the relative α and β power, pooled over the nodes."""
    return _shares(band_sums(x, _band_masks(x.shape[-1], x.device).to(x)))


def neural_mass_signal(z: Tensor) -> Tensor:
    """x_NMM: the z-scored output of a Jansen-Rit column that each channel of ``z`` drives."""
    out = torch.empty_like(z, dtype=torch.float32)
    for batch, result in zip(z.split(_CHUNK_TRIALS), out.split(_CHUNK_TRIALS), strict=True):
        drive = (_MEAN_DRIVE + _DRIVE_GAIN * batch).clamp_(*_DRIVE_RANGE)
        result.copy_(torch.from_numpy(z_score(simulate_columns(drive, SFREQ).numpy())))
    return out


class RegularisedObjective(Objective):
    """``weights`` maps ``connectivity``, ``neural_mass`` and ``band_power`` to their λ.

    The last two need z-scored waveforms as ``inputs``. Their targets do not depend on the network,
    so they are computed once.
    """

    data_attributes = (*Objective.data_attributes, "_neural_mass", "_class_powers")
    stopping: EarlyStopping | None = None
    _band_tables: reconstruction.BandTables | None = None

    def __init__(self, inputs: Tensor, targets: Tensor, weights: Mapping[str, float]) -> None:
        super().__init__(inputs, targets)
        self.weights = {name: weight for name, weight in weights.items() if weight}
        self._batch_metrics: dict[str, list[Tensor]] = defaultdict(list)
        self._prepare_targets()

    def _prepare_targets(self) -> None:
        if "neural_mass" in self.weights:
            self._neural_mass = neural_mass_signal(self.inputs)
        if "band_power" in self.weights:
            powers = torch.cat(
                [relative_power(batch) for batch in self.inputs.split(_CHUNK_TRIALS)]
            )
            one_hot = F.one_hot(self.targets).float()
            self._class_powers = one_hot.T @ powers / one_hot.sum(dim=0).clamp(min=1)[:, None]

    def regularisers(
        self, network: nn.Module, inputs: Tensor, targets: Tensor
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The logits of the current batch, and its regularisation terms before weighting."""
        if not self.weights:
            return network(inputs), {}
        assert isinstance(network, NeuroGraph)
        logits, states, attention = network.details(inputs)
        terms = {}
        if "connectivity" in self.weights:
            edges = network.edges  # outside the edges, both matrices are 0
            prior = edges.weights / network.adjacency.sum(dim=1)[edges.targets]
            terms["connectivity"] = (attention - prior).square().sum(dim=1).mean()
        if self.weights.keys() & {"neural_mass", "band_power"}:
            terms |= self._reconstruction_terms(network, states, targets)
        return logits, terms

    def _reconstruction_terms(
        self, network: NeuroGraph, states: Tensor, targets: Tensor
    ) -> dict[str, Tensor]:
        """The terms on x̂."""
        is_fused = network.kernels == "auto" and reconstruction.is_supported(network.patch)
        if is_fused and is_eager_on_cpu(states):
            return self._terms_from_states(network, states, targets)
        signal, terms = network.reconstruct(states), {}
        if "neural_mass" in self.weights:
            expected = self._neural_mass[self.rows, :, : signal.shape[-1]]
            terms["neural_mass"] = F.mse_loss(signal, expected.to(signal))
        if "band_power" in self.weights:
            terms["band_power"] = self._power_error(relative_power(signal), targets)
        return terms

    def _terms_from_states(
        self, network: NeuroGraph, states: Tensor, targets: Tensor
    ) -> dict[str, Tensor]:
        """The same terms, without forming x̂."""
        steps, patch, terms = states.shape[1], network.patch, {}
        signal = reconstruction.Reconstruction(states, network.decoder, patch)
        if "neural_mass" in self.weights:
            terms["neural_mass"] = signal.mean_squared_error(self._neural_mass, self.rows)
        if "band_power" in self.weights:
            if self._band_tables is None:
                masks = _band_masks(steps * patch, states.device)[:, :-1]
                self._band_tables = reconstruction.BandTables(masks, steps, patch)
            powers = _shares(signal.band_sums(self._band_tables))
            terms["band_power"] = self._power_error(powers, targets)
        return terms

    def _power_error(self, powers: Tensor, targets: Tensor) -> Tensor:
        return (powers - self._class_powers.to(powers)[targets]).square().sum(dim=1).mean()

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        logits, terms = self.regularisers(network, inputs, targets)
        cross_entropy = F.cross_entropy(logits, targets)
        accuracy = (logits.argmax(dim=1) == targets).float().mean()
        metrics = {"cross_entropy": cross_entropy, "accuracy": accuracy, **terms}
        for name, value in metrics.items():
            self._batch_metrics[name].append(value.detach())
        self.terms = {name: self.weights[name] * term for name, term in terms.items()}
        return cross_entropy + sum(self.terms.values())

    def end_epoch(self, network: nn.Module) -> dict[str, float]:
        means = {
            name: float(torch.stack(values).mean()) for name, values in self._batch_metrics.items()
        }
        self._batch_metrics.clear()
        if self.stopping:
            means |= self.stopping.observe(network)
            self.should_stop = self.stopping.epochs_without_gain >= self.stopping.patience
        return means

    def finish(self, network: nn.Module) -> None:
        if self.stopping and self.stopping.best_weights:
            network.load_state_dict(self.stopping.best_weights)
