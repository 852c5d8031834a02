"""NeuroGraph-TSC (Fatima and Nabi): cognitive states from EEG, on a graph of electrodes."""

from typing import TYPE_CHECKING

from physioprior._utils.lazy import lazy_exports

if TYPE_CHECKING:
    from neurograph_tsc.classifier import NeuroGraphClassifier
    from neurograph_tsc.paper.network import NeuroGraph

__all__ = ["NeuroGraph", "NeuroGraphClassifier"]

__getattr__ = lazy_exports(__name__, NeuroGraphClassifier="classifier", NeuroGraph="paper.network")
