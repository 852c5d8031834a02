"""The ``pa-tcnet`` command."""

from physioprior.cli import make_app

app = make_app(
    "pa-tcnet",
    "PA-TCNet: decoding motor imagery across subjects.",
    "pa_tcnet.study:STUDY",
    datasets="simulated, physionet-mi, bci-iv-2a, bci-iv-2b, files",
    tables="main",
)
