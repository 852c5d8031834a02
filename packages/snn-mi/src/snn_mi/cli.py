"""The ``snn-mi`` command."""

from physioprior.cli import make_app
from physioprior.cli.eeg_commands import add_eeg_commands

app = make_app(
    "snn-mi",
    "SNN-MI: decoding motor imagery with a spiking network.",
    "snn_mi.study.tables:STUDY",
    datasets="bci-iv-2a, bci-iv-2b, simulated, physionet-mi, xw-stroke, stroke-2019, files, "
    "moabb:NAME",
    tables="main, controls, few-labels, ablation, protocols, cost",
)
add_eeg_commands(app, "snn_mi:SNNClassifier", "snn_mi.study.tables:TUNED")
