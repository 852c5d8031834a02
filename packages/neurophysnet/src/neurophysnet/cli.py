"""The ``neurophysnet`` command."""

from physioprior.cli import make_app

app = make_app(
    "neurophysnet",
    "NeuroPhysNet: decoding motor imagery with a FitzHugh-Nagumo prior.",
    "neurophysnet.study:STUDY",
    datasets="bci-iv-2a, bci-iv-2b, simulated, physionet-mi, files",
    tables="main, data-fraction, physics-only, ablation",
)
