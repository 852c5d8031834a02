"""The paper's tables, declared, and ours for new patients."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sklearn.base import clone

from physioprior.models.training.probe import Term
from physioprior.models.training.search import SearchRange, Space
from physioprior.studies.declarations import BenchmarkEntry, Model, Study, Table, priors_table
from pinnac.classifier import PINNACClassifier
from pinnac.study.baselines.rows import BASELINES
from pinnac.study.inspection import inspect_heads
from pinnac.study.sections import sections
from pinnac.study.selections import CASES, SUBSETS, balanced_case, subset
from pinnac.study.strips import as_features

_MOTION = ("clean", "em-20db", "em-10db", "em-5db")
_GAUSSIAN = ("clean", *(f"gaussian-{level}" for level in (0.1, 0.2, 0.4, 0.6, 0.8)))
_SMOKE = {"epochs": 2}
_QUICK_EPOCHS = {"mlp": 20, "cnn": 10}
_SEARCH: Space = {
    "learning_rate": SearchRange(3e-4, 1e-2, log=True),
    "weight_decay": SearchRange(1e-6, 1e-3, log=True),
    "dropout": SearchRange(0.0, 0.4),
    "hidden": [(128, 64), (256, 128), (384, 256, 128)],
}


def _network(name: str, description: str, model: PINNACClassifier) -> Model:
    """The paper's schedule is shortened by the quick budget. Ours, which calibrate, fit in it."""
    quick = {} if model.calibrate else {"epochs": _QUICK_EPOCHS[model.backbone]}
    return Model(
        name,
        model,
        description,
        {"smoke": _SMOKE, "quick": quick},
        pools_test=model.context,
        takes_noise=bool(model.augment),
        search=_SEARCH,
        inspect=inspect_heads,
    )


def _paper(name: str, description: str, **settings: Any) -> Model:
    return _network(name, description, PINNACClassifier(**settings))


def _changed(models: Sequence[Model], **settings: Any) -> list[Model]:
    """The models, with ``settings`` for those that have them."""
    return [
        replace(model, estimator=clone(model.estimator).set_params(**settings))
        if settings.keys() <= model.estimator.get_params().keys()
        else model
        for model in models
    ]


TUNED = _network(
    "pinnac-tuned",
    "Ours: trained with noise, on whitened beats, by Muon, and to guess each training beat's RR "
    "intervals too. At test time it reads the beat alone.",
    PINNACClassifier.tuned(),
)
IN_CONTEXT = _network(
    "pinnac-tuned",
    "Ours, for new patients: each beat beside its recording's rhythm and typical beat.",
    PINNACClassifier.tuned(context=True),
)
PINNAC_MLP = _paper("pinnac-mlp", "The paper's MLP, with both residuals.")
PINNAC_CNN = _paper("pinnac-cnn", "The paper's CNN, with both teachers.", backbone="cnn")
MLP = _paper("mlp", "pinnac-mlp without its priors.", priors=())
CNN = _paper("cnn", "pinnac-cnn without its priors.", backbone="cnn", priors=())
_NOISY = {"augment": TUNED.estimator.augment}
AUGMENTED = [
    _paper("mlp-augmented", "mlp, with pinnac-tuned's training noise.", priors=(), **_NOISY),
    _paper("pinnac-augmented", "pinnac-mlp, with pinnac-tuned's training noise.", **_NOISY),
]

_COMPARED = [PINNAC_MLP, TUNED, PINNAC_CNN, MLP, *AUGMENTED, CNN, *BASELINES]
_ON_FEATURES = [model for model in _COMPARED if model is not TUNED]  # it is made for waveforms
_ABLATED = [
    *(PINNAC_MLP, PINNAC_CNN, MLP, CNN),
    *(
        _paper(f"{prior}-{kind}", f"pinnac-{kind} with one prior.", backbone=kind, priors=(prior,))
        for kind in ("mlp", "cnn")
        for prior in ("fhn", "ap")
    ),
    _paper(
        "pinnac-mlp-reconstructing",
        "pinnac-mlp with the reconstruction loss of the paper's introduction.",
        reconstruction_weight=0.1,
    ),
]


def _on_trial(name: str, description: str, term: Term | None, **settings: Any) -> Model:
    row = _paper(name, description, **settings)
    # The positive control's few beats would otherwise take too few steps.
    budgets = {**row.budgets, "quick simulated": {"epochs": 60}}
    few = {"simulated": {"batch_size": 32}}
    return replace(row, budgets=budgets, datasets=few, terms=[term] if term else ())


_CONTROL = {
    "form": "cells",
    "protocol": "subject-kfold",
    "labelled": 0.2,
    "training_shares": [0.25],
}
_ON_TRIAL = [
    _on_trial(
        "pinnac-mlp",
        PINNAC_MLP.description,
        Term("the cardiac residuals", loss="residuals", part="heads.from_features"),
    ),
    _on_trial("pinnac-no-prior", MLP.description, None, priors=()),
    _on_trial(
        "pinnac-repaired",
        "Each cell's start and constants are fitted to the beat, and the classifier reads them.",
        Term("the fitted cells", part="cells"),
        repaired=True,
    ),
]
_WEIGHTED = [
    _paper(f"pinnac-mlp-{a}-{b}", f"λ_FHN = {a} and λ_AP = {b}.", lambda_fhn=a, lambda_ap=b)
    for a, b in [(0.03, 0.03), (0, 0), (0.05, 0.05), (0.03, 0.02), (0.3, 0.1), (0.08, 0.01)]
]
_ON_NEW_PATIENTS = [
    IN_CONTEXT,
    PINNAC_MLP,
    _network(
        "context-only",
        "pinnac-tuned without its priors.",
        PINNACClassifier.tuned(context=True, priors=()),
    ),
    MLP,
    BASELINES[0],
]
_IN_SEQUENCE = replace(
    _network(
        "pinnac-tuned",
        "Ours, as in the shipped model: runs of consecutive beats, read together.",
        PINNACClassifier.tuned(sequence=True),
    ),
    budgets={"smoke": _SMOKE, "quick": {"epochs": 12}},
)
_ON_NEW_DATABASES = [
    _IN_SEQUENCE,
    replace(
        _changed([_IN_SEQUENCE], priors=())[0],
        name="context-only",
        description="pinnac-tuned without its priors.",
    ),
    *(PINNAC_MLP, MLP, BASELINES[0]),
]
# A small table gets small batches, or its networks would take too few steps.
_SUBSET_BATCH, _CASE_BATCHES = 128, {1: 128, 2: 128, 3: 64, 4: 16, 5: 4}


def _with_subsets(whole: Table, *, separate_tables: bool) -> Iterator[Table]:
    yield whole
    small = [
        _changed([model], batch_size=_SUBSET_BATCH * (4 if model is TUNED else 1))[0]
        for model in whole.models
    ]
    for number in SUBSETS:
        yield replace(
            whole,
            name=f"{whole.name}-subset-{number}",
            title=f"{whole.title}: subset {number}",
            models=small,
            select=partial(subset, number),
            part_of=None if separate_tables else whole.name,
        )


def _with_cases(whole: Table) -> Iterator[Table]:
    yield whole
    for number, label in CASES.items():
        yield replace(
            whole,
            name=f"{whole.name}-case-{number}",
            title=f"{whole.title}: {label} against the rest",
            models=_changed(whole.models, batch_size=_CASE_BATCHES[number]),
            select=partial(balanced_case, number),
            part_of=whole.name,
        )


_MAIN = Table("main", "Raw beats under noise", "kfold", _COMPARED, _MOTION, "macro_f1", "beats")
_FEATURES = Table("features", "32 features", "kfold", _ON_FEATURES, _GAUSSIAN, form="features")
_ABLATION = replace(_MAIN, name="ablation", title="Each prior alone", models=_ABLATED)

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
        priors_table(_ON_TRIAL, "inter-patient", "em-10db", 0.02, form="aami", simulated=_CONTROL),
        replace(_MAIN, name="weights", title="The priors' weights", models=_WEIGHTED),
        Table(
            "inter-patient",
            "Patients who were never seen",
            "inter-patient",
            _ON_NEW_PATIENTS,
            metric="macro_f1",
            form="aami",
        ),
        Table(
            "new-databases",
            "A database that was never seen",
            "new-database",
            _ON_NEW_DATABASES,
            metric="macro_f1",
            form="across",
        ),
        Table(
            "rhythm",
            "A strip's rhythm, from its RR intervals and its typical beat",
            "subject-kfold",
            [*_changed([PINNAC_MLP, MLP], batch_size=64), BASELINES[0]],
            metric="macro_f1",
            form="strips",
            select=as_features,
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
    entry=BenchmarkEntry(
        "beats", PINNAC_MLP, IN_CONTEXT, "both cardiac residuals", MLP, BASELINES[:1]
    ),
    most_per_class={"smoke": 40},
)
