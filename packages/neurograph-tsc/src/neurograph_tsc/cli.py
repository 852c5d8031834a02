"""The ``neurograph-tsc`` command."""

from physioprior.cli import make_app

app = make_app(
    "neurograph-tsc",
    "NeuroGraph-TSC: telling cognitive tasks apart on a graph of electrodes.",
    "neurograph_tsc.study:STUDY",
    datasets="sam40, simulated, physionet-mi, bci-iv-2a, bci-iv-2b, files",
    tables="main, ablation, stress-levels, protocols",
)
