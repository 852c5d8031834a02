"""PA-TCNet (Wang et al., arXiv:2604.16554): cross-subject decoding of motor imagery."""

from typing import TYPE_CHECKING

from physioprior._utils.lazy import lazy_exports

if TYPE_CHECKING:
    from pa_tcnet.classifier import PATCNetClassifier
    from pa_tcnet.paper.network import PATCNet

__all__ = ["PATCNet", "PATCNetClassifier"]

__getattr__ = lazy_exports(__name__, PATCNet="paper.network", PATCNetClassifier="classifier")
