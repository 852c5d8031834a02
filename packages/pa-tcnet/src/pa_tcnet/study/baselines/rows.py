"""The paper's ten baselines as rows of a table, in its order. The training settings are ours."""

from dataclasses import replace

from pa_tcnet.study.baselines.mirrored import MirroredTangentSpaceClassifier
from pa_tcnet.study.baselines.ssas import SSASClassifier
from pa_tcnet.study.baselines.ua_daan import UADAANClassifier
from pa_tcnet.study.baselines.waveforms import SSTDAClassifier, WaveformBaseline
from physioprior.studies.baselines.convnets import braindecode_models
from physioprior.studies.baselines.rows import EEGNET, SHALLOW
from physioprior.studies.declarations import Model

_SMOKE = {"smoke": {"epochs": 1}}


def _waveform_model(name: str, description: str, learning_rate: float, quick_epochs: int) -> Model:
    estimator = WaveformBaseline(architecture=name, learning_rate=learning_rate)
    return Model(name, estimator, description, {**_SMOKE, "quick": {"epochs": quick_epochs}})


MIRRORED = Model(
    "tangent-space-mirrored",
    MirroredTangentSpaceClassifier(),
    "tangent-space-aligned, trained on mirrored trials too: the help that pa-tcnet-tuned has.",
    sees_target=True,
)
BASELINES = [
    EEGNET,
    SHALLOW,
    replace(
        _waveform_model("ifnet", "braindecode's IFNet.", 0.002, 15), requires=braindecode_models
    ),
    replace(
        _waveform_model("eegconformer", "braindecode's EEGConformer.", 0.001, 15),
        requires=braindecode_models,
    ),
    _waveform_model("mscformer", "Three time scales, then a transformer.", 0.002, 15),
    _waveform_model("dbconformer", "Transformers over time and over channels.", 0.002, 15),
    _waveform_model("slimseiz", "Small convolutions, then Mamba.", 0.002, 30),
    Model(
        "ua-daan",
        UADAANClassifier(),
        "The paper's UA-DANN: a Bayesian classifier of differential entropies, with adversaries.",
        _SMOKE,
        sees_target=True,
        reconstructed_from="an unofficial implementation",
    ),
    Model(
        "sstda",
        SSTDAClassifier(architecture="sstda", learning_rate=0.002),
        "A shallow network that also trains on pseudo-labels, the most confident first.",
        {"smoke": {"epochs": 2}, "quick": {"epochs": 15}},
        sees_target=True,
        reconstructed_from="its abstract",
    ),
    Model(
        "ssas",
        SSASClassifier(epochs=35, batch_size=50, learning_rate=0.1, weight_decay=5e-4),
        "Weighs the source subjects, then aligns differential entropies adversarially.",
        _SMOKE,
        sees_target=True,
        reconstructed_from="its authors' incomplete code",
    ),
]
