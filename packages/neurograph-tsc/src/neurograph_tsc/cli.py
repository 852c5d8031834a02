"""The ``neurograph-tsc`` command."""

from physioprior.cli import make_app
from physioprior.cli.eeg_commands import add_eeg_commands

app = make_app(
    "neurograph-tsc",
    "NeuroGraph-TSC: telling cognitive tasks apart on a graph of electrodes.",
    "neurograph_tsc.study.tables:STUDY",
    datasets="sam40, simulated, physionet-mi, bci-iv-2a, bci-iv-2b, xw-stroke, stroke-2019, files, "
    "moabb:NAME",
    tables="main, priors, controls, few-labels, ablation, stress-levels, protocols",
)
add_eeg_commands(
    app, "neurograph_tsc:NeuroGraphClassifier", "neurograph_tsc.study.tables:TUNED", adapts=True
)
