"""The ``pinnac`` command."""

from physioprior.cli import make_app

app = make_app(
    "pinnac",
    "PINNAC: classifying heartbeats under noise, and in new patients.",
    "pinnac.study:STUDY",
    datasets="mitdb, mitdb-features, simulated",
    tables="main, main-subset-1, main-subset-2, features, ablation, weights, inter-patient",
)
