"""Our settings, and how the network on bands is built and trained."""

from dataclasses import replace

import torch
from torch import nn

from physioprior._utils.errors import InputError, check_number
from physioprior.models.checks import check_band_list
from physioprior.models.settings import has_settings, pick_settings
from physioprior.models.training.loop import Schedule
from physioprior.signals.processing.filters import Bands
from snn_mi.paper.augmentation import WindowObjective
from snn_mi.paper.method import LAYER_SETTINGS, PaperSettings
from snn_mi.tuned.filter_bank import discriminative_filters
from snn_mi.tuned.network import BandSpikingNet

TUNED_SETTINGS = {
    "bands": ((4, 8), (8, 12), (10, 14), (12, 18), (16, 24), (22, 30), (28, 38)),
    "window": None,
    "dropout": 0.5,
    "channel_dropout": 0.0,
    "epochs": 15,
    "batch_size": 32,
    "learning_rate": 0.006,
    "weight_decay": 0.02,
}


@has_settings
class TunedSettings(PaperSettings):
    bands: Bands | None = None
    neurons_per_band: int = 16

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("neurons_per_band", self.neurons_per_band, 1, whole=True)
        if self.bands is None:
            return
        check_band_list("bands", self.bands)
        if (self.encoding, self.neuron, self.surrogate) != ("ttfs", "lif", True):
            raise InputError(
                "encoding, neuron and surrogate change the paper's network, which bands replaces. "
                "Leave them as they are, or set bands=None."
            )


def build_band_network(settings: TunedSettings, n_chans: int, n_outputs: int) -> BandSpikingNet:
    n_bands = len(settings.bands or ())
    layer_settings = pick_settings(settings, *LAYER_SETTINGS)
    return BandSpikingNet(n_bands, n_chans, settings.neurons_per_band, n_outputs, **layer_settings)


class BandObjective(WindowObjective):
    """The paper's objective. For a ``BandSpikingNet``, it also initialises the spatial filters."""

    def start(self, network: nn.Module) -> None:
        if isinstance(network, BandSpikingNet):
            trials = self.inputs.unflatten(1, (self.bands, self.channels))
            weight, targets = network.first.weight, self.targets[:: len(self.starts)]
            weight.data = discriminative_filters(trials, targets, weight.shape[-1])

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        """Only the readout has weight decay, which would keep the rest at its initial values."""
        if not isinstance(network, BandSpikingNet):
            return super().optimisers(network, schedule)
        undecayed = [*network.first.parameters(), *network.first_neurons.parameters()]
        return [
            schedule.adam(network.readout.parameters()),
            replace(schedule, weight_decay=0).adam(undecayed),
        ]
