"""The EEG models, briefly fitted on three simulated people, and a fourth to calibrate for."""

from functools import cache

from neurograph_tsc import NeuroGraphClassifier
from neurophysnet import NeuroPhysNetClassifier
from pa_tcnet import PATCNetClassifier
from physioprior import load_dataset
from physioprior.datasets.simulated import simulate_subject
from snn_mi import SNNClassifier

KINDS = {
    "pa_tcnet": PATCNetClassifier,
    "snn_mi": SNNClassifier,
    "neurophysnet": NeuroPhysNetClassifier,
    "neurograph_tsc": NeuroGraphClassifier,
}
MODELS = [*((package, form) for package in KINDS for form in ("paper", "tuned"))]
MODELS += [("pa_tcnet", "hands"), ("neurograph_tsc", "by-call")]
KNOWN, PERSON = load_dataset("simulated", subjects=[1, 2, 3]), simulate_subject("4", 120)
FIRST, LATER = PERSON[:40], PERSON[40:]


@cache
def fitted(package, form, epochs=1):
    if form == "hands":
        return PATCNetClassifier.pretrained()
    settings = {"epochs": epochs} | ({"centring": "call"} if form == "by-call" else {})
    if (package, form) == ("snn_mi", "paper"):  # whose norms must settle before a neuron fires
        settings |= {"epochs": 3, "batch_size": 8}
    model = (KINDS[package] if form == "paper" else KINDS[package].tuned)(**settings)
    return model.fit(KNOWN, KNOWN.labels)
