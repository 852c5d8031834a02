"""The shipped PINNAC model from signal to labels, on MIT-BIH's DS2 without its annotations."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from physioprior.datasets.mitdb import read_records
from physioprior.datasets.request import Request
from physioprior.evaluation.protocols import DS2
from physioprior.files.cut import Cut
from physioprior.signals.ecg import AAMI, Ecg
from pinnac import PINNACClassifier
from pinnac.ecg.labelling import label_beats
from pinnac.ecg.lead import Lead
from pinnac.ecg.predicting import SHIPPED

TOLERANCE = 0.15  # seconds
FORMS: dict[str, Callable[[Ecg], Lead]] = {
    "as recorded": lambda r: Lead(r.name, r.signals[0], r.sfreq),
    "at 128 Hz": lambda r: Lead(r.name, resample_poly(r.signals[0], 16, 45), 128),
    "inverted": lambda r: Lead(r.name, -r.signals[0], r.sfreq),
    "the other lead": lambda r: Lead(r.name, r.signals[1], r.sfreq),
}


def pairs(truth: NDArray[Any], found: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The rows of annotated and detected beats that are each other's nearest, and near enough."""
    distances = np.abs(truth[:, None] - found)
    nearest = distances.argmin(axis=1)
    mutual = distances.argmin(axis=0)[nearest] == np.arange(len(truth))
    rows = np.flatnonzero(mutual & (distances.min(axis=1) <= TOLERANCE))
    return rows, nearest[rows]


def main() -> None:
    model = PINNACClassifier.load(SHIPPED)
    records = list(read_records(Request(None, DS2.split(), Cut())))
    for form, lead_of in FORMS.items():
        annotated, called, hits, matched = Counter[str](), Counter[str](), Counter[str](), 0
        for record in records:
            result = label_beats(lead_of(record), model, confidence=0.5)
            truth = np.array([AAMI.get(symbol, "Q") for symbol in record.symbols])
            rows, own = pairs(record.peaks / record.sfreq, result.onsets)
            annotated.update(truth)
            called.update(result.labels)
            hits.update(truth[rows][truth[rows] == result.labels[own]])
            matched += len(rows)
        f1 = "  ".join(f"{c} {2 * hits[c] / (annotated[c] + called[c]):.3f}" for c in "NSVF")
        print(
            f"{form:15} sensitivity {matched / annotated.total():.4f}  precision "
            f"{matched / called.total():.4f}  F1: {f1}  Q: {called['Q'] / called.total():.1%}"
        )


if __name__ == "__main__":
    main()
