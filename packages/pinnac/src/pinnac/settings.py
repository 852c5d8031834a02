"""The classifier's settings: our best ones, their checks, and the loss that they describe."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from physioprior.errors import InputError, check_choice
from physioprior.learning.checks import check_number
from pinnac.equations import FIELDS
from pinnac.objective import Terms

if TYPE_CHECKING:
    from pinnac.classifier import PINNACClassifier

TUNED = {
    "hidden": (384, 256, 128),
    "dropout": 0.0,
    "batch_norm": True,
    "epochs": 80,
    "batch_size": 2048,
    "learning_rate": 0.004,
    "augment": 0.8,
    "whiten": True,
    "muon": True,
    "rhythm_weight": 2.0,
    "calibrate": True,
}
TUNED_IN_CONTEXT = {
    "hidden": (64, 32),
    "dropout": 0.3,
    "epochs": 40,
    "batch_size": 512,
    "learning_rate": 0.004,
    "weight_decay": 1e-4,
    "augment": 0.5,
    "calibrate": True,
}

_WEIGHTS = "lambda_fhn lambda_ap reconstruction_weight distillation_weight rhythm_weight"


def check(model: "PINNACClassifier") -> None:
    check_choice("backbone", model.backbone, ("mlp", "cnn"))
    hidden, priors = model.hidden, model.priors
    if not (isinstance(hidden, Sequence) and hidden):
        raise InputError(f"hidden is {hidden!r}. Give the layers' widths, such as (256, 128).")
    for width in hidden:
        check_number("A width in hidden", width, 1, whole=True)
    if not isinstance(priors, tuple | list) or len(set(priors)) < len(priors):
        raise InputError(f"priors is {priors!r}. Give ('fhn', 'ap'), one such as ('ap',), or ().")
    for prior in priors:
        check_choice("prior", prior, FIELDS)
    for name in _WEIGHTS.split():
        check_number(name, getattr(model, name), 0)
    for name in ("dropout", "confidence_floor", "augment"):
        check_number(name, getattr(model, name), 0, 1)
    check_number("physics_every", model.physics_every, 1, whole=True)
    check_number("epochs", model.epochs, 1, whole=True)
    if model.pretrain_epochs is not None:
        check_number("pretrain_epochs", model.pretrain_epochs, 0, model.epochs - 1, whole=True)
    if model.whiten and (model.context or model.backbone == "cnn"):
        raise InputError("Whitening destroys the order that convolutions read. Set whiten=False.")


def terms(model: "PINNACClassifier") -> Terms:
    pretraining = model.pretrain_epochs
    if pretraining is None:
        pretraining = model.epochs // 4 if model.backbone == "mlp" else 0
    return Terms(
        lambdas={prior: getattr(model, f"lambda_{prior}") for prior in model.priors},
        from_teachers=model.backbone == "cnn",
        epochs=model.epochs,
        pretrain_epochs=pretraining,
        every=model.physics_every,
        confidence_floor=model.confidence_floor,
        reconstruction=model.reconstruction_weight,
        distillation=model.distillation_weight,
        rhythm=model.rhythm_weight,
        muon=model.muon,
        reference=model.kernels == "reference",
    )
