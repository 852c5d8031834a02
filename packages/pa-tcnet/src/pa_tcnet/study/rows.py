"""The variants of PA-TCNet in the tables: the paper's, ours, the ablations and the sweeps."""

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
    records_epochs=True,
)
TUNED = Model(
    "pa-tcnet-tuned",
    PATCNetClassifier.tuned(),
    "Ours: the network on aligned and mirrored trials, averaged with a linear band-power readout.",
    budgets={"smoke": _SMOKE},
    sees_target=True,
    inspect=inspect_pseudo_labels,
    fits_per_subject=True,
)


def variant(suffix: str, description: str, **settings: Any) -> Model:
    """The paper's method with ``settings``, which override those of the data set and the budget."""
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


ABLATIONS = [
    replace(variant("source-only", "Never sees the test subject."), sees_target=False),
    variant("no-pgtc", "Every prediction is a pseudo-label.", confidence=0.0, roi_gate=False),
    variant("no-roi", "Gates on confidence alone.", roi_gate=False),
    variant("no-refresh", "Keeps the first pseudo-labels.", pseudo_labels="once"),
    variant("norms-only", "Ours: test trials only move batch-norm statistics.", source_weight=1.0),
    variant("no-context", "Plain Mamba blocks.", rhythmic_context=False),
]
NO_PRIORS = variant(
    "no-priors", "Plain Mamba, and no ROI gate.", rhythmic_context=False, roi_gate=False
)

READOUT = replace(
    TUNED,
    name="pa-tcnet-tuned-readout",
    estimator=PATCNetClassifier.tuned(power_weight=1.0, epochs=1, warmup_epochs=0),
    description="The linear band-power readout of pa-tcnet-tuned, alone.",
    budgets={},
    inspect=None,
)

_TERMS = [
    Term("the rhythmic context", module_pattern=r"blocks\.\d+\.(context|drive_gain|gate_shift)"),
    Term("the ROI gate", loss="pseudo_labels", ablation_settings={"roi_gate": False}),
]


def _prior_variant(suffix: str, description: str, **settings: Any) -> Model:
    """A row of the table ``priors``. Its quick budget has a short warm-up, so a gate can act."""
    return replace(
        variant(suffix, description, **settings),
        budgets={
            "smoke": _SMOKE,
            "quick": {**PAPER.budgets["quick"], "warmup_epochs": 12},
            "quick simulated": {"epochs": 100},  # an epoch is one step there
        },
        terms=_TERMS if settings.get("roi_gate", True) else (),
    )


PRIOR_VARIANTS = [
    _prior_variant("", PAPER.description),
    _prior_variant("no-prior", NO_PRIORS.description, rhythmic_context=False, roi_gate=False),
    _prior_variant(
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


def sweep_name(setting: str, value: float) -> str:
    return f"{setting.replace('_', '-')}-{value:g}"


SWEEP_VARIANTS = [
    replace(
        variant(sweep_name(setting, value), f"{title}: {value:g}.", **{setting: value}),
        inspect=None,
    )
    for setting, (title, values) in SWEEPS.items()
    for value in values
]
