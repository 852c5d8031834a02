"""PINNAC (Solanki et al.): classifying heartbeats with models of a heart cell as priors."""

from typing import TYPE_CHECKING

from physioprior.lazy import lazy_exports

if TYPE_CHECKING:
    from pinnac.classifier import PINNACClassifier
    from pinnac.tuned.network import PINNAC

__all__ = ["PINNAC", "PINNACClassifier"]

__getattr__ = lazy_exports(__name__, PINNAC="tuned.network", PINNACClassifier="classifier")
