"""The paper's tables, and ours for new patients."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sklearn.base import clone

from physioprior.models.training.probe import Term
from physioprior.models.training.search import SearchRange, SearchSpace
from physioprior.studies.declarations import BenchmarkEntry, Model, Study, Table, priors_table
from pinnac.classifier import PINNACClassifier
from pinnac.study.baselines.rows import BASELINES
from pinnac.study.inspection import inspect_heads
from pinnac.study.sections import sections
from pinnac.study.selections import CASES, SUBSETS, balanced_case, subset
from pinnac.study.strips import strips_to_features

_MOTION_CONDITIONS = ("clean", "em-20db", "em-10db", "em-5db")
_GAUSSIAN_CONDITIONS = ("clean", *(f"gaussian-{level}" for level in (0.1, 0.2, 0.4, 0.6, 0.8)))
_SMOKE = {"epochs": 2}
_QUICK_EPOCHS = {"mlp": 20, "cnn": 10}
_SEARCH: SearchSpace = {
    "learning_rate": SearchRange(3e-4, 1e-2, log=True),
    "weight_decay": SearchRange(1e-6, 1e-3, log=True),
    "dropout": SearchRange(0.0, 0.4),
    "hidden": [(128, 64), (256, 128), (384, 256, 128)],
}


def _model(name: str, description: str, model: PINNACClassifier) -> Model:
    """The quick budget shortens the paper's schedule. Ours, which calibrate, already fit in it."""
    quick = {} if model.calibrate else {"epochs": _QUICK_EPOCHS[model.backbone]}
    return Model(
        name,
        model,
        description,
        {"smoke": _SMOKE, "quick": quick},
        predicts_jointly=model.context,
        takes_noise=bool(model.augment),
        search=_SEARCH,
        inspect=inspect_heads,
    )


def _paper_model(name: str, description: str, **settings: Any) -> Model:
    return _model(name, description, PINNACClassifier(**settings))


def _with_settings(models: Sequence[Model], **settings: Any) -> list[Model]:
    """The models, with ``settings`` for those that have them."""
    return [
        replace(model, estimator=clone(model.estimator).set_params(**settings))
        if settings.keys() <= model.estimator.get_params().keys()
        else model
        for model in models
    ]


TUNED = _model(
    "pinnac-tuned",
    "Ours: trained with noise, on whitened beats, by Muon, and to guess each training beat's RR "
    "intervals too. At test time it reads the beat alone.",
    PINNACClassifier.tuned(),
)
CONTEXT_MODEL = _model(
    "pinnac-tuned",
    "Ours, for new patients: each beat beside its recording's rhythm and typical beat.",
    PINNACClassifier.tuned(context=True),
)
PINNAC_MLP = _paper_model("pinnac-mlp", "The paper's MLP, with both residuals.")
PINNAC_CNN = _paper_model("pinnac-cnn", "The paper's CNN, with both teachers.", backbone="cnn")
MLP = _paper_model("mlp", "pinnac-mlp without its priors.", priors=())
CNN = _paper_model("cnn", "pinnac-cnn without its priors.", backbone="cnn", priors=())
_NOISY = {"augment": TUNED.estimator.augment}
AUGMENTED = [
    _paper_model("mlp-augmented", "mlp, with pinnac-tuned's training noise.", priors=(), **_NOISY),
    _paper_model("pinnac-augmented", "pinnac-mlp, with pinnac-tuned's training noise.", **_NOISY),
]

_MAIN_MODELS = [PINNAC_MLP, TUNED, PINNAC_CNN, MLP, *AUGMENTED, CNN, *BASELINES]
# The tuned model is made for waveforms.
_FEATURE_MODELS = [model for model in _MAIN_MODELS if model is not TUNED]
_ABLATION_MODELS = [
    *(PINNAC_MLP, PINNAC_CNN, MLP, CNN),
    *(
        _paper_model(
            f"{prior}-{kind}", f"pinnac-{kind} with one prior.", backbone=kind, priors=(prior,)
        )
        for kind in ("mlp", "cnn")
        for prior in ("fhn", "ap")
    ),
    _paper_model(
        "pinnac-mlp-reconstructing",
        "pinnac-mlp with the reconstruction loss of the paper's introduction.",
        reconstruction_weight=0.1,
    ),
]


def _priors_model(name: str, description: str, term: Term | None, **settings: Any) -> Model:
    """A row of the table ``priors``. ``term`` says which loss and layer to measure."""
    row = _paper_model(name, description, **settings)
    # The positive control's few beats would otherwise take too few steps.
    budgets = {**row.budgets, "quick simulated": {"epochs": 60}}
    small_batches = {"simulated": {"batch_size": 32}}
    return replace(row, budgets=budgets, datasets=small_batches, terms=[term] if term else ())


_POSITIVE_CONTROL = {
    "form": "cells",
    "protocol": "subject-kfold",
    "labelled": 0.2,
    "training_shares": [0.25],
}
_PRIORS_MODELS = [
    _priors_model(
        "pinnac-mlp",
        PINNAC_MLP.description,
        Term("the cardiac residuals", loss="residuals", module_pattern="heads.from_features"),
    ),
    _priors_model("pinnac-no-prior", MLP.description, None, priors=()),
    _priors_model(
        "pinnac-repaired",
        "Each cell's start and constants are fitted to the beat, and the classifier reads them.",
        Term("the fitted cells", module_pattern="cells"),
        repaired=True,
    ),
]
_WEIGHT_MODELS = [
    _paper_model(f"pinnac-mlp-{a}-{b}", f"λ_FHN = {a} and λ_AP = {b}.", lambda_fhn=a, lambda_ap=b)
    for a, b in [(0.03, 0.03), (0, 0), (0.05, 0.05), (0.03, 0.02), (0.3, 0.1), (0.08, 0.01)]
]
_NEW_PATIENT_MODELS = [
    CONTEXT_MODEL,
    PINNAC_MLP,
    _model(
        "context-only",
        "pinnac-tuned without its priors.",
        PINNACClassifier.tuned(context=True, priors=()),
    ),
    MLP,
    BASELINES[0],
]
_SEQUENCE_MODEL = replace(
    _model(
        "pinnac-tuned",
        "Ours, as in the shipped model: runs of consecutive beats, read together.",
        PINNACClassifier.tuned(sequence=True),
    ),
    budgets={"smoke": _SMOKE, "quick": {"epochs": 12}},
)
_NEW_DATABASE_MODELS = [
    _SEQUENCE_MODEL,
    replace(
        _with_settings([_SEQUENCE_MODEL], priors=())[0],
        name="context-only",
        description="pinnac-tuned without its priors.",
    ),
    *(PINNAC_MLP, MLP, BASELINES[0]),
]
# A small table gets small batches, or its networks would take too few steps.
_SUBSET_BATCH_SIZE = 128
_CASE_BATCH_SIZES = {1: 128, 2: 128, 3: 64, 4: 16, 5: 4}


def _with_subsets(table: Table, *, separate_tables: bool) -> Iterator[Table]:
    """The table, and a copy for each of the paper's subsets of patients."""
    yield table
    small_batch_models = [
        _with_settings([model], batch_size=_SUBSET_BATCH_SIZE * (4 if model is TUNED else 1))[0]
        for model in table.models
    ]
    for number in SUBSETS:
        yield replace(
            table,
            name=f"{table.name}-subset-{number}",
            title=f"{table.title}: subset {number}",
            models=small_batch_models,
            select=partial(subset, number),
            part_of=None if separate_tables else table.name,
        )


def _with_cases(table: Table) -> Iterator[Table]:
    """The table, and a copy for each class against the rest."""
    yield table
    for number, label in CASES.items():
        yield replace(
            table,
            name=f"{table.name}-case-{number}",
            title=f"{table.title}: {label} against the rest",
            models=_with_settings(table.models, batch_size=_CASE_BATCH_SIZES[number]),
            select=partial(balanced_case, number),
            part_of=table.name,
        )


_MAIN = Table(
    "main", "Raw beats under noise", "kfold", _MAIN_MODELS, _MOTION_CONDITIONS, "macro_f1", "beats"
)
_FEATURES = Table(
    "features", "32 features", "kfold", _FEATURE_MODELS, _GAUSSIAN_CONDITIONS, form="features"
)
_ABLATION = replace(_MAIN, name="ablation", title="Each prior alone", models=_ABLATION_MODELS)

STUDY = Study(
    name="pinnac",
    title="PINNAC",
    paper="Solanki et al., PINNAC: Theory-Trained Neural Networks for Robust Arrhythmia "
    "Classification",
    dataset="mitdb",
    tables=[
        *_with_subsets(_MAIN, separate_tables=True),
        *_with_cases(_FEATURES),
        *_with_subsets(_ABLATION, separate_tables=False),
        priors_table(
            _PRIORS_MODELS,
            "inter-patient",
            "em-10db",
            0.02,
            form="aami",
            on_dataset={"simulated": _POSITIVE_CONTROL},
        ),
        replace(_MAIN, name="weights", title="The priors' weights", models=_WEIGHT_MODELS),
        Table(
            "inter-patient",
            "Patients who were never seen",
            "inter-patient",
            _NEW_PATIENT_MODELS,
            metric="macro_f1",
            form="aami",
        ),
        Table(
            "new-databases",
            "A database that was never seen",
            "new-database",
            _NEW_DATABASE_MODELS,
            metric="macro_f1",
            form="across",
        ),
        Table(
            "rhythm",
            "A strip's rhythm, from its RR intervals and its typical beat",
            "subject-kfold",
            [*_with_settings([PINNAC_MLP, MLP], batch_size=64), BASELINES[0]],
            metric="macro_f1",
            form="strips",
            select=strips_to_features,
        ),
    ],
    claims=Path(__file__).with_name("claims.csv"),
    departures=[
        "The paper splits beats, so every patient is on both sides and its scores say little "
        "about a new one. The tables inter-patient, new-databases and rhythm are ours.",
        "The paper counts 90,829 raw beats. We could not recover that selection, and use all "
        "100,033. Both subsets and the feature table have exactly the paper's counts.",
        "The paper does not say whether its models train on noisy beats, or how it measures SNR. "
        "Here they train on clean beats, unless a row says otherwise; the SNR holds within each "
        "beat's window; and test noise comes from a half of the record that training never uses.",
        "The paper gives no constants, initial state, layer sizes or schedule. These are ours.",
        "The paper's introduction makes a reconstruction loss part of the objective, and its "
        "equation 10 has none. Our rows follow the equation; the ablation has one with that loss.",
        "The paper tunes each model in 150 Optuna trials. Here that takes --trials 150; without "
        "it, all models have fixed settings.",
        "Unless Sakib's table is present, its 32 columns are computed from the records, with our "
        "own search for the waves.",
        "Ranks are taken within patients. The paper takes them across data sets or noise levels.",
    ],
    sections=sections,
    benchmark_entry=BenchmarkEntry(
        "beats", PINNAC_MLP, CONTEXT_MODEL, "both cardiac residuals", MLP, BASELINES[:1]
    ),
    max_per_class={"smoke": 40},
)
