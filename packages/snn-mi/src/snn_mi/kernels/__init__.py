"""The fast path, beside a plain twin with the same signature."""

from snn_mi.kernels.neuron import lif, lif_reference

__all__ = ["lif", "lif_reference"]
