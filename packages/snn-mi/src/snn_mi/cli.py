"""The ``snn-mi`` command."""

from physioprior.cli import make_app

app = make_app(
    "snn-mi",
    "SNN-MI: decoding motor imagery with a spiking network.",
    "snn_mi.study:STUDY",
    datasets="bci-iv-2a, bci-iv-2b, simulated, physionet-mi, files",
    tables="main, ablation, protocols, cost",
)
