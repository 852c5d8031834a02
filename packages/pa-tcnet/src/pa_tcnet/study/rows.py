"""PA-TCNet's own rows: the paper's method, ours, each part removed, and each setting swept."""

from dataclasses import replace
from typing import Any

from sklearn.base import clone

from pa_tcnet.classifier import PATCNetClassifier
from pa_tcnet.study.inspection import inspect_fully, inspect_pseudo_labels
from physioprior.models.training.probe import Term
from physioprior.studies.declarations import Model

_SMOKE = {"epochs": 2, "warmup_epochs": 1}

PAPER = Model(
    "pa-tcnet",
    PATCNetClassifier(),
    "The paper's method, with its settings for 2019-Stroke there, and for XW-Stroke elsewhere.",
    budgets={
        "smoke": _SMOKE,
        "quick": {"epochs": 46, "warmup_epochs": 40, "learning_rate": 0.004, "schedule": "cosine"},
    },
    datasets={
        "stroke-2019": {
            "source_weight": 0.95,
            "roi_floor": 0.45,
            "warmup_epochs": 10,
            "roi_gate": "auto",  # its channels have no published names
        }
    },
    sees_target=True,
    inspect=inspect_fully,
    inspects_training=True,
    traced=True,
)
TUNED = Model(
    "pa-tcnet-tuned",
    PATCNetClassifier.tuned(),
    "Ours: the network on aligned and mirrored trials, averaged with a linear band-power readout.",
    budgets={"smoke": _SMOKE},
    sees_target=True,
    inspect=inspect_pseudo_labels,
    for_one_person=True,
)


def variant(suffix: str, description: str, **settings: Any) -> Model:
    """The paper's method with ``settings``, whatever the data set and the budget would have."""
    return Model(
        f"pa-tcnet-{suffix}".rstrip("-"),
        clone(PAPER.estimator).set_params(**settings),
        description,
        budgets={"smoke": _SMOKE, "quick": {**PAPER.budgets["quick"], **settings}},
        datasets={
            name: {**dataset_settings, **settings}
            for name, dataset_settings in PAPER.datasets.items()
        },
        sees_target=True,
        inspect=inspect_pseudo_labels,
    )


ABLATED = [
    replace(variant("source-only", "Never sees the test subject."), sees_target=False),
    variant("no-pgtc", "Every prediction is a pseudo-label.", confidence=0.0, roi_gate=False),
    variant("no-roi", "Gates on confidence alone.", roi_gate=False),
    variant("no-refresh", "Keeps the first pseudo-labels.", pseudo_labels="once"),
    variant("norms-only", "Ours: test trials only move batch-norm statistics.", source_weight=1.0),
    variant("no-context", "Plain Mamba blocks.", rhythmic_context=False),
]
BARE = variant("no-priors", "Plain Mamba, and no ROI gate.", rhythmic_context=False, roi_gate=False)

READOUT = replace(
    TUNED,
    name="pa-tcnet-tuned-readout",
    estimator=PATCNetClassifier.tuned(power_weight=1.0, epochs=1, warmup_epochs=0),
    description="The linear band-power readout of pa-tcnet-tuned, alone.",
    budgets={},
    inspect=None,
)

_TERMS = [
    Term("the rhythmic context", part=r"blocks\.\d+\.(context|drive_gain|gate_shift)"),
    Term("the ROI gate", loss="pseudo_labels", without={"roi_gate": False}),
]


def _on_trial(suffix: str, description: str, **settings: Any) -> Model:
    """Its quick budget adapts for most of the epochs, as the paper does, so that a gate can act."""
    return replace(
        variant(suffix, description, **settings),
        budgets={
            "smoke": _SMOKE,
            "quick": {**PAPER.budgets["quick"], "warmup_epochs": 12},
            "quick simulated": {"epochs": 100},  # an epoch is one step there
        },
        terms=_TERMS if settings.get("roi_gate", True) else (),
    )


ON_TRIAL = [
    _on_trial("", PAPER.description),
    _on_trial("no-prior", BARE.description, rhythmic_context=False, roi_gate=False),
    _on_trial(
        "repaired",
        "No weight decay on the PRSM blocks, and a gate that goes by the side that weakens.",
        repaired=True,
    ),
]

# Setting → its name in the paper, and its values
SWEEPS: dict[str, tuple[str, tuple[float, ...]]] = {
    "confidence": ("Confidence threshold τ", (0.5, 0.6, 0.7, 0.8, 0.9)),
    "roi_floor": ("ROI threshold floor", (0.3, 0.4, 0.5, 0.6, 0.7)),
    "warmup_epochs": ("Warm-up epochs", (5, 10, 25, 40)),
    "depth": ("Depth", (1, 2, 3, 4)),
    "width": ("Embedding size", (20, 30, 40, 60)),
}


def swept_name(setting: str, value: float) -> str:
    return f"{setting.replace('_', '-')}-{value:g}"


SWEPT = [
    replace(
        variant(swept_name(setting, value), f"{title}: {value:g}.", **{setting: value}),
        inspect=None,
    )
    for setting, (title, values) in SWEEPS.items()
    for value in values
]
