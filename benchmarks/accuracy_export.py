"""How far exported models are from ``predict_proba``, on real trials that they have not seen."""

import sys
import warnings
from typing import Any

import numpy as np
import onnxruntime

from neurograph_tsc import NeuroGraphClassifier
from neurophysnet import NeuroPhysNetClassifier
from pa_tcnet import PATCNetClassifier
from physioprior import Trials, load_dataset
from physioprior.cli.commands.export import as_onnx
from snn_mi import SNNClassifier

BATCH = 17


def measure(name: str, start: Any, person: Trials) -> bool:
    first, later = person[:12], person[12:]
    model = start.calibrate(first, first.labels)
    graph, wanted = as_onnx(module := model.to_module(), {}), model.predict_proba(later)
    session, gaps = onnxruntime.InferenceSession(graph), []
    for size in (1, BATCH):
        batches = np.split(later.signals, range(size, len(later), size))
        ours = np.concatenate([session.run(None, {"eeg": batch})[0] for batch in batches])
        gaps.append(np.abs(ours - wanted).max())
    print(f"{name:16}{len(later):>7}{gaps[0]:>10.1g}{gaps[1]:>10.1g}{len(graph) / 1e6:>6.1f}")
    return max(gaps) <= (0.02 if module.is_spiking else 0.001)


def main() -> bool:
    warnings.simplefilter("ignore")
    print(f"{'':16}{'trials':>7}{'alone':>10}{f'in {BATCH}s':>10}{'MB':>6}")
    known, person = (
        load_dataset("physionet-mi", subjects=subjects) for subjects in ([1, 2, 3], [4])
    )
    assert isinstance(person, Trials)
    held = measure("hands", PATCNetClassifier.pretrained(), person)
    kinds: dict[str, Any] = {
        "pa-tcnet": PATCNetClassifier,
        "snn-mi": SNNClassifier,
        "neurophysnet": NeuroPhysNetClassifier,
        "neurograph-tsc": NeuroGraphClassifier,
    }
    for name, kind in kinds.items():
        held &= measure(name, kind.tuned().fit(known, known.labels), person)
    return held


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
