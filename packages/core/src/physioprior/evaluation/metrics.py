"""Every score that the project reports, from true and predicted labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import precision_recall_fscore_support


def class_scores(truth: NDArray[Any], predicted: NDArray[Any]) -> list[dict[str, Any]]:
    """One entry per class that is present or predicted. An undefined ratio counts as 0."""
    labels = np.union1d(truth, predicted)
    columns = precision_recall_fscore_support(truth, predicted, labels=labels, zero_division=0)
    return [
        {"label": label, "precision": p, "recall": r, "f1": f1, "support": int(support)}
        for label, p, r, f1, support in zip(*(c.tolist() for c in (labels, *columns)), strict=True)
    ]


def scores(truth: NDArray[Any], predicted: NDArray[Any]) -> dict[str, float]:
    """Accuracy, Cohen's kappa, and the unweighted means of :func:`class_scores`."""
    classes = class_scores(truth, predicted)
    accuracy = float(np.mean(truth == predicted))
    by_luck = sum(np.mean(truth == c["label"]) * np.mean(predicted == c["label"]) for c in classes)
    macro = {
        key: float(np.mean([c[key] for c in classes])) for key in ("f1", "precision", "recall")
    }
    return {
        "accuracy": accuracy,
        "macro_f1": macro["f1"],
        "precision": macro["precision"],
        "recall": macro["recall"],
        "kappa": float((accuracy - by_luck) / (1 - by_luck)) if by_luck < 1 else 0.0,
    }
