"""The ``neurophysnet`` command."""

from physioprior.cli import make_app
from physioprior.cli.eeg_commands import add_eeg_commands

app = make_app(
    "neurophysnet",
    "NeuroPhysNet: decoding motor imagery with a FitzHugh-Nagumo prior.",
    "neurophysnet.study.tables:STUDY",
    datasets="bci-iv-2a, bci-iv-2b, simulated, physionet-mi, xw-stroke, stroke-2019, files, "
    "moabb:NAME",
    tables="main, priors, controls, few-labels, data-fraction, physics-only, ablation",
)
add_eeg_commands(app, "neurophysnet:NeuroPhysNetClassifier", "neurophysnet.study.tables:TUNED")
