"""The estimators. Both are imported here, so that ``load`` finds the class of any model file."""

from pa_tcnet.classifier.hands import HandsClassifier
from pa_tcnet.classifier.patcnet import PATCNetClassifier

__all__ = ["HandsClassifier", "PATCNetClassifier"]
