"""The ``pa-tcnet`` command."""

from physioprior.cli import make_app
from physioprior.cli.eeg_commands import add_eeg_commands

app = make_app(
    "pa-tcnet",
    "PA-TCNet: decoding motor imagery across subjects.",
    "pa_tcnet.study.tables:STUDY",
    datasets="xw-stroke, stroke-2019, simulated, physionet-mi, bci-iv-2a, bci-iv-2b, files, "
    "moabb:NAME",
    tables="main, priors, controls, few-labels, ablation, sensitivity, noise, subgroups, protocols",
)
add_eeg_commands(
    app,
    "pa_tcnet:PATCNetClassifier",
    "pa_tcnet.study.rows:TUNED",
    adapts=True,
    shipped={"hands": "pa_tcnet.tuned.hands:SHIPPED"},
)
