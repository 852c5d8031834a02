"""The study: the paper's tables, and an ablation of its physics."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from neurophysnet.classifier import NeuroPhysNetClassifier
from neurophysnet.study.baselines.rows import BASELINES, BUDGETS, TENSOR_CSPNET
from neurophysnet.study.inspection import inspect_states
from neurophysnet.study.sections import sections
from physioprior.models.training.probe import Term
from physioprior.models.training.search import SearchRange, SearchSpace
from physioprior.studies.baselines.controls import controls_table
from physioprior.studies.baselines.few_labels import few_labels_table
from physioprior.studies.declarations import BenchmarkEntry, Model, Study, Table, priors_table

_TRAINING_FRACTIONS = (0.8, 0.5, 0.3)
_SEARCH: SearchSpace = {
    "learning_rate": SearchRange(3e-4, 1e-2, log=True),
    "weight_decay": SearchRange(1e-5, 1e-1, log=True),
}


def _paper_model(name: str, description: str, **settings: Any) -> Model:
    estimator = NeuroPhysNetClassifier(**settings)
    return Model(name, estimator, description, BUDGETS, search=_SEARCH, inspect=inspect_states)


def _tuned_model(name: str, description: str, **settings: Any) -> Model:
    estimator, budgets = NeuroPhysNetClassifier.tuned(**settings), {"smoke": BUDGETS["smoke"]}
    return replace(_paper_model(name, description), estimator=estimator, budgets=budgets)


PAPER = _paper_model("neurophysnet", "The paper's method.")
TUNED = _tuned_model(
    "neurophysnet-tuned",
    "Ours: seven windows, and in Tensor-CSPNet's place a linear readout of the log covariances "
    "under physiological priors. The physics branch learns to correct it.",
)
_NO_RESIDUAL = _paper_model(
    "neurophysnet-lambda-0", "Both branches, with λ = 0.", physics_weight=0.0
)
_ABLATIONS = [
    PAPER,
    _NO_RESIDUAL,
    _paper_model("neurophysnet-no-coupling", "The nodes obey their equations alone.", coupling=0.0),
    _paper_model(
        "neurophysnet-no-branch", "The joint classifier on Tensor-CSPNet alone.", physics=False
    ),
    _paper_model("neurophysnet-5-taps", "The first convolution spans five samples.", taps=5),
    TUNED,
    _tuned_model("neurophysnet-tuned-no-branch", "Our linear readout alone.", physics=False),
]
_PHYSICS_ONLY = _paper_model("neurophysnet-physics-only", "v and w alone.", geometry="none")

_READOUT = _tuned_model("neurophysnet-tuned-readout", "Our linear readout alone.", physics=False)


def _prior_variant(suffix: str, description: str, **settings: Any) -> Model:
    term = Term("the FitzHugh-Nagumo prior", loss="residual", module_pattern="estimator")
    return replace(
        _paper_model(f"neurophysnet{suffix}", description, **settings),
        budgets={**BUDGETS, "quick simulated": {"epochs": 30}},
        datasets={
            "simulated": {"batch_size": 16}
        },  # few trials, which otherwise give too few steps
        terms=[term] if settings.get("physics_weight", True) else (),
    )


_PRIOR_VARIANTS = [
    _prior_variant("", PAPER.description),
    _prior_variant("-no-prior", _NO_RESIDUAL.description, physics_weight=0.0),
    _prior_variant(
        "-repaired",
        "v and w start from the cycle that best explains each channel's band envelope.",
        repaired=True,
    ),
]

_MAIN = Table(
    "main",
    "Comparison of methods",
    "holdout",
    [PAPER, TUNED, _NO_RESIDUAL, *BASELINES],
    form="sessions",
    other_protocols=["kfold-first", "kfold-last"],
)

STUDY = Study(
    name="neurophysnet",
    title="NeuroPhysNet",
    paper="Xia, Huang and Saha, NeuroPhysNet: A FitzHugh-Nagumo-Based Physics-Informed Neural "
    "Network Framework",
    dataset="bci-iv-2a",
    tables=[
        _MAIN,
        priors_table(
            _PRIOR_VARIANTS,
            "holdout",
            "gaussian-1",
            0.3,
            form="sessions",
            on_dataset={"simulated": {"form": "oscillators"}},
        ),
        controls_table(_MAIN, [TUNED, _READOUT]),
        few_labels_table([TUNED], "sessions"),
        replace(
            _MAIN,
            name="data-fraction",
            title="Less training data",
            models=[PAPER, TUNED, _NO_RESIDUAL, TENSOR_CSPNET],
            training_shares=_TRAINING_FRACTIONS,
        ),
        replace(
            _MAIN,
            name="physics-only",
            title="v and w alone",
            models=[_PHYSICS_ONLY],
            training_shares=_TRAINING_FRACTIONS,
        ),
        replace(
            _MAIN, name="ablation", title="Each part removed", models=_ABLATIONS, other_protocols=[]
        ),
    ],
    claims=Path(__file__).with_name("claims.csv"),
    departures=[
        "The paper gives no λ, Δt, layer sizes or number of folds. These are ours, and its "
        "convolutions read the band signals at 83 Hz.",
        "Equations 4–7 convolve over channels and time. Our first convolution spans all channels "
        "and bands, but only one sample; the ablation has a row with five.",
        "Attention is over the windows of one trial. The paper's equation 10 would mix the trials "
        "of a batch.",
        "The residual has the coupling of equation 20, which equation 21 drops.",
        "Trials run from 0 to 4 s after the cue, and the causal filters start there. "
        "Tensor-CSPNet's authors filter from before the cue, and keep 1 to 5 s.",
        "Tensor-CSPNet's batch-norm bias is the exponential of a free matrix, so Adam takes the "
        "place of Riemannian Adam.",
        "EOG is regressed out, where it was recorded, for NeuroPhysNet's rows and tensor-cspnet. "
        "The other baselines read the EEG as it is, with our training settings.",
        "The quick budget has five folds and 60 epochs; the paper budget has ten folds, and the "
        "paper's 100 epochs.",
        "The paper's Tables 1 and 2 disagree on its cross-validation with all data. Each is shown "
        "as published.",
    ],
    sections=sections,
    benchmark_entry=BenchmarkEntry(
        "sessions", PAPER, TUNED, "FitzHugh-Nagumo residual", _NO_RESIDUAL
    ),
    session_folds={"smoke": 2, "quick": 5},
)
