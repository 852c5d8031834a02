"""NeuroPhysNet (Xia, Huang and Saha): motor imagery with a FitzHugh-Nagumo prior."""

from typing import TYPE_CHECKING

from physioprior._utils.lazy import lazy_exports

if TYPE_CHECKING:
    from neurophysnet.classifier import NeuroPhysNetClassifier
    from neurophysnet.tuned.network import NeuroPhysNet

__all__ = ["NeuroPhysNet", "NeuroPhysNetClassifier"]

__getattr__ = lazy_exports(
    __name__, NeuroPhysNetClassifier="classifier", NeuroPhysNet="tuned.network"
)
