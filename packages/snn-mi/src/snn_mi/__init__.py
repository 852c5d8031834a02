"""SNN-MI (Yan, DOI 10.25236/icceme.2025.014): motor imagery with a spiking network."""

from typing import TYPE_CHECKING

from physioprior._utils.lazy import lazy_exports

if TYPE_CHECKING:
    from snn_mi.classifier import SNNClassifier
    from snn_mi.paper.network import SpikingNet

__all__ = ["SNNClassifier", "SpikingNet"]

__getattr__ = lazy_exports(__name__, SNNClassifier="classifier", SpikingNet="paper.network")
