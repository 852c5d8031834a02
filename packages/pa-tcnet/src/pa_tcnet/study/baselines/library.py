"""braindecode's IFNet and EEGConformer, with faster equivalents of their slowest layers."""

import warnings
from typing import Any

from torch import Tensor, nn

from pa_tcnet.paper.network import DepthwiseConv
from physioprior.models.layers import Dropout
from physioprior.studies.baselines.convnets import from_braindecode
from physioprior.studies.baselines.fast_layers import JoinedConvolutions, OverlappingMeans


class _Attention(nn.Module):
    """braindecode's attention with our ``Dropout``, since torch's dominates its time."""

    def __init__(self, layer: Any) -> None:
        super().__init__()
        self.layer, self.dropout = layer, Dropout(0.5)

    def forward(self, x: Tensor) -> Tensor:
        layer = self.layer
        query, key, value = (
            layer.rearrange_stack(f(x)) for f in (layer.queries, layer.keys, layer.values)
        )
        weights = self.dropout((query / layer.head_dim**0.5 @ key.mT).softmax(dim=-1))
        return layer.projection(layer.rearrange_unstack(weights @ value))


def _with_fast_layers(network: nn.Module) -> nn.Module:
    for name, layer in list(network.named_modules()):
        if isinstance(layer, nn.Dropout):
            network.set_submodule(name, Dropout(layer.p))
        elif getattr(layer, "att_drop", None) == 0.5:
            network.set_submodule(name, _Attention(layer))
        elif isinstance(layer, nn.Conv1d) and layer.groups == layer.out_channels > 1:
            fused = DepthwiseConv(layer.out_channels, layer.kernel_size[0], fused=True)
            fused.weight = layer.weight
            network.set_submodule(name, fused)
    return network


def ifnet(n_chans: int, n_times: int, n_outputs: int) -> nn.Module:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Time dimension")  # it pads to a multiple of 8
        network = from_braindecode("IFNet", sfreq=250.0)(n_chans, n_times, n_outputs)
    return _with_fast_layers(network)


def eeg_conformer(n_chans: int, n_times: int, n_outputs: int) -> nn.Module:
    network: Any = from_braindecode("EEGConformer")(n_chans, n_times, n_outputs)
    temporal, spatial, norm, activation, _, dropout = network.patch_embedding.shallownet
    network.patch_embedding.shallownet = nn.Sequential(
        JoinedConvolutions(temporal, spatial, time_axis=3),
        norm,
        activation,
        OverlappingMeans(75, 15, time_axis=3),
        dropout,
    )
    return _with_fast_layers(network)
