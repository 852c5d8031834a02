"""The fused LIF neuron, and a reference implementation with the same signature."""

from snn_mi.kernels.neuron import lif, lif_reference

__all__ = ["lif", "lif_reference"]
