"""PINNAC (Solanki et al.): classifying heartbeats with models of a heart cell as priors."""

from typing import TYPE_CHECKING

from physioprior._utils.lazy import lazy_exports

if TYPE_CHECKING:
    from pinnac.classifier import PINNACClassifier
    from pinnac.rhythm.analysis import Analysis, analyse
    from pinnac.tuned.network import PINNAC

__all__ = ["PINNAC", "Analysis", "PINNACClassifier", "analyse"]

__getattr__ = lazy_exports(
    __name__,
    PINNAC="tuned.network",
    PINNACClassifier="classifier",
    Analysis="rhythm.analysis",
    analyse="rhythm.analysis",
)
