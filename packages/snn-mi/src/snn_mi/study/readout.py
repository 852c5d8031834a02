"""The tuned model without its neurons: a linear readout of log powers."""

from torch import Tensor, nn

from snn_mi.classifier import SNNClassifier
from snn_mi.paper.layers import POOL_SIZE, pool
from snn_mi.tuned.network import BandSpikingNet

_POWER_STEPS = 5  # pooled steps over which a power is taken


class _LogPower(nn.Module):
    """Replaces each value of (time, batch, features) by the log power around it."""

    def forward(self, currents: Tensor) -> Tensor:
        power = pool(currents.square()).permute(1, 2, 0)
        power = nn.functional.avg_pool1d(
            power, _POWER_STEPS, 1, _POWER_STEPS // 2, count_include_pad=False
        )
        return (power + 1e-3).log().permute(2, 0, 1).repeat_interleave(POOL_SIZE, dim=0)


class ReadoutClassifier(SNNClassifier):
    """The spatial filters keep their initial values, so only the readout learns."""

    def _build_network(self) -> nn.Module:
        network = super()._build_network()
        assert isinstance(network, BandSpikingNet)
        network.first.requires_grad_(False)
        network.set_submodule("first_neurons", _LogPower())
        return network

    def _kernel_names(self, device: object) -> dict[str, str]:
        return {}
