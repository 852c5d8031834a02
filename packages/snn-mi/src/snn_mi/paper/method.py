"""The spiking network's settings. Those that it shares with the baselines are in ``pipeline``."""

from collections.abc import Sequence

from physioprior._utils.errors import InputError, check_choice, check_number
from physioprior.models.settings import TrainingSettings, has_settings, pick_settings
from snn_mi.paper.encoding import ENCODINGS
from snn_mi.paper.network import SpikingNet

LAYER_SETTINGS = ("decay", "threshold", "alpha", "beta", "dropout", "kernels")


@has_settings
class PaperSettings(TrainingSettings):
    encoding: str = "ttfs"
    neuron: str = "lif"
    surrogate: bool = True
    decay: float = 0.5  # λ
    threshold: float = 1.0  # θ
    alpha: float = 1.0
    beta: float = 1.0
    filters: Sequence[int] = (32, 64)
    dropout: float = 0.25

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("encoding", self.encoding, ENCODINGS)
        check_choice("neuron", self.neuron, ("lif", "relu"))
        check_number("decay", self.decay, 0, 1)
        check_number("threshold", self.threshold, 1e-6)
        check_number("dropout", self.dropout, 0, 0.99)
        if not (isinstance(self.filters, Sequence) and len(self.filters) == 2):
            raise InputError(f"filters is {self.filters!r}. Give two widths, such as (32, 64).")
        for width in self.filters:
            check_number("A width in filters", width, 1, whole=True)


def build_network(settings: PaperSettings, n_chans: int, n_outputs: int) -> SpikingNet:
    arguments = pick_settings(
        settings, "filters", "encoding", "neuron", "surrogate", *LAYER_SETTINGS
    )
    return SpikingNet(n_chans, n_outputs, **arguments)
