"""The study: the paper's tables, and our own under its protocol."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from neurograph_tsc.classifier import NeuroGraphClassifier
from neurograph_tsc.study.baselines import CNNLSTMClassifier, GCNClassifier, LSTMClassifier
from neurograph_tsc.study.inspection import inspect_attention
from neurograph_tsc.study.sections import sections
from physioprior.models.training.probe import Term
from physioprior.models.training.search import SearchRange, SearchSpace
from physioprior.signals.processing.windows import Windows
from physioprior.studies.baselines.controls import controls_table
from physioprior.studies.baselines.convnets import ConvNetClassifier
from physioprior.studies.baselines.few_labels import few_labels_table
from physioprior.studies.baselines.rows import EEGNET, TANGENT_SPACE, TANGENT_SPACE_ALIGNED
from physioprior.studies.declarations import BenchmarkEntry, Model, Study, Table, priors_table

_ZERO_WEIGHTS: dict[str, Any] = {
    "connectivity_weight": 0,
    "neural_mass_weight": 0,
    "band_power_weight": 0,
}
_SEARCH: SearchSpace = {
    "learning_rate": SearchRange(3e-4, 1e-2, log=True),
    "weight_decay": SearchRange(1e-5, 1e-1, log=True),
    "dropout": SearchRange(0.0, 0.6),
}


def _model(name: str, description: str, estimator: NeuroGraphClassifier) -> Model:
    return Model(
        name,
        estimator,
        description,
        {"smoke": {"epochs": 1}},
        sees_target=estimator.relative,
        search=_SEARCH,
        inspect=inspect_attention if type(estimator) is NeuroGraphClassifier else None,
    )


def _model_without(term: str) -> Model:
    estimator = NeuroGraphClassifier().set_params(**{f"{term.replace('-', '_')}_weight": 0})
    return _model(f"neurograph-tsc-no-{term}", f"Without the {term} term.", estimator)


def _tuned_model(suffix: str, description: str, **settings: Any) -> Model:
    return _model(
        f"neurograph-tsc-tuned{suffix}", description, NeuroGraphClassifier.tuned(**settings)
    )


PAPER = _model("neurograph-tsc", "The paper's method.", NeuroGraphClassifier())
TUNED = _tuned_model(
    "",
    "Ours: the network on band powers, and a linear readout of the couplings in each band, both "
    "relative to the person's own average.",
)
_READOUT = _tuned_model(
    "-readout",
    "Our linear readout alone, as a baseline with the same help.",
    readout_weight=1.0,
    epochs=1,
)
_BASELINES = [
    _READOUT,
    replace(
        EEGNET,
        estimator=ConvNetClassifier(
            architecture="eegnet", band=(1.0, 40.0), crop=4.0, batch_size=16
        ),
        description="braindecode's EEGNet on 1–40 Hz. It trains on random crops of 4 s, one per "
        "trial and epoch, and a trial gets the mean over its windows.",
        budgets={**EEGNET.budgets, "quick": {"epochs": 50}},
    ),
    _model(
        "gcn", "Two graph convolutions, and the mean over steps.", GCNClassifier(**_ZERO_WEIGHTS)
    ),
    _model("lstm", "The LSTM on the raw patches.", LSTMClassifier(**_ZERO_WEIGHTS)),
    _model("cnn-lstm", "Two convolutions, then the LSTM.", CNNLSTMClassifier(**_ZERO_WEIGHTS)),
    TANGENT_SPACE,
    TANGENT_SPACE_ALIGNED,
]
_UNREGULARISED = _model(
    "neurograph-tsc-no-priors", "Cross-entropy alone.", NeuroGraphClassifier(**_ZERO_WEIGHTS)
)
_ABLATIONS = [
    PAPER,
    *map(_model_without, ("neural-mass", "connectivity", "band-power")),
    _UNREGULARISED,
    TUNED,
    _READOUT,
    _tuned_model("-network", "Our network alone.", readout_weight=0.0),
]
_TERMS = [
    Term(f"the {name.replace('_', '-')} term", loss=name, ablation_settings={f"{name}_weight": 0})
    for name in ("connectivity", "neural_mass", "band_power")
]
_REPAIRED = _model(
    "neurograph-tsc-repaired",
    "Each node reads how a column's spectrum matches its own, and the decoder must give its α and "
    "β power over time. The two terms of the loss are five times as strong.",
    NeuroGraphClassifier(repaired=True),
)
_PRIOR_VARIANTS = [
    replace(PAPER, terms=_TERMS, inspect=None),
    replace(_UNREGULARISED, name="neurograph-tsc-no-prior", inspect=None),
    replace(
        _REPAIRED,
        terms=[_TERMS[0], Term(_TERMS[1].name, module_pattern="columns"), _TERMS[2]],
        inspect=None,
    ),
]

_MAIN = Table(
    "main",
    "Comparison of methods",
    "kfold",
    [PAPER, TUNED, *_BASELINES],
    form="tasks",
    pools_subjects=True,
    windows=Windows(4.0, 2.0),
)
# Under the paper's protocol, the rows marked † are centred on the trials that they are scored on.
_RANKED_AS_IN_USE = {"protocol": "subject-calibrated", "other_protocols": ["kfold"]}

STUDY = Study(
    name="neurograph-tsc",
    title="NeuroGraph-TSC",
    paper="Fatima and Nabi, NeuroGraph-TSC, DOI 10.20944/preprints202508.1321.v1",
    dataset="sam40",
    tables=[
        replace(_MAIN, on_dataset={"sam40": _RANKED_AS_IN_USE}),
        priors_table(
            _PRIOR_VARIANTS,
            "subject-kfold",
            "gaussian-0.5",
            0.25,
            form="tasks",
            on_dataset={"simulated": {"form": "columns"}},
        ),
        controls_table(replace(_MAIN, protocol="subject-kfold"), [TUNED, _READOUT]),
        few_labels_table([TUNED], "tasks"),
        replace(_MAIN, name="ablation", title="Each part removed", models=_ABLATIONS),
        replace(
            _MAIN,
            name="stress-levels",
            title="Self-rated stress",
            protocol="subject-kfold",
            models=[PAPER, TUNED, TANGENT_SPACE, TANGENT_SPACE_ALIGNED],
            form="stress",
        ),
        replace(
            _MAIN,
            name="protocols",
            title="What each protocol is worth",
            protocol="subject-kfold",
            models=[PAPER],
            other_protocols=["kfold", "kfold-peeking", "shuffled-windows"],
            shuffles_labels=True,
        ),
    ],
    claims=Path(__file__).with_name("claims.csv"),
    departures=[
        "The paper stops training on the fold that it reports. Here, training stops on subjects "
        "set aside from the training fold; the protocol kfold-peeking does as the paper does.",
        "The paper splits trials, so every subject is on both sides. The protocol subject-kfold "
        "tests on new people.",
        "A user gets what the protocol subject-calibrated gives, so it ranks the table main on "
        "SAM-40. Under any other, the rows marked † are centred on the trials that they are scored "
        "on, which hold each task equally often.",
        "A step is a patch of 32 samples. Each node has edges to at least its six nearest "
        "neighbours, and a residual connection. The layer sizes, the patience and the batch norm "
        "before the LSTM are ours.",
        "The paper does not define the learned adjacency, the neural-mass model's input or the "
        "target powers. Here they are the mean attention, 220 + 50 z pulses a second, and each "
        "class's mean in the training data.",
        "The paper names detrending and wavelet artefact removal without settings, and its "
        "baselines without sizes. These are ours.",
    ],
    sections=sections,
    benchmark_entry=BenchmarkEntry("tasks", PAPER, TUNED, "all three regularisers", _UNREGULARISED),
    paper_schedule_is_quick=True,
)
