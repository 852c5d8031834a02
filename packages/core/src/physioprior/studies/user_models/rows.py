"""Turning the user's own models in `--models` into rows."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from physioprior._utils.errors import InputError, error_context
from physioprior.studies.declarations import Model
from physioprior.studies.runs.options import Options
from physioprior.studies.user_models import signatures
from physioprior.studies.user_models.classifier import UserClassifier
from physioprior.studies.user_models.frozen import FrozenModel
from physioprior.studies.user_models.loading import (
    absolute_reference,
    freeze_model,
    is_estimator,
    load_model,
)


@dataclass(frozen=True)
class UserRow(Model):
    by_seed: dict[int, FrozenModel] = field(default_factory=dict)
    takes_subjects: bool = False
    can_calibrate: bool = False

    @property
    def uses_subjects(self) -> bool:
        return self.takes_subjects

    @property
    def source_files(self) -> Mapping[str, str]:
        return next(iter(self.by_seed.values())).files

    def make_estimator(self, budget: str, seed: int, device: str, dataset: str = "") -> Any:
        frozen = self.by_seed[seed]
        return UserClassifier(frozen=frozen, budget=budget, random_state=seed, device=device)


def user_rows(options: Options, taken: Mapping[str, str]) -> list[UserRow]:
    """A row is named NAME, or by its whole reference if another model has that name.

    `taken` has the names that are in use, each with its model's origin, which is empty for ours.
    """
    references = {absolute_reference(text): text for text in options.models or () if ":" in text}
    counts = Counter([*(text.rpartition(":")[2] for text in references), *options.model_objects])
    rows = []
    for origin, text in references.items():
        name = text.rpartition(":")[2]
        is_free = counts[name] == 1 and taken.get(name, origin) == origin
        rows.append(_row(name if is_free else text, origin, partial(load_model, text), options))
    for name, model in options.model_objects.items():
        if taken.get(name) == "":
            raise InputError(f"One of our models is named {name}. Give yours another name.")
        rows.append(_row(name, name, partial(freeze_model, model, name), options))
    return rows


def _row(name: str, origin: str, freeze: Callable[[int], FrozenModel], options: Options) -> UserRow:
    by_seed = {seed: freeze(seed) for seed in range(options.seed, options.seed + options.seeds)}
    frozen = by_seed[options.seed]
    settings = frozen.thaw()
    model = settings.model if is_estimator(settings.model) else None
    with error_context(frozen.origin):
        inputs = signatures.fit_arguments(model).values()
    predicts_jointly = signatures.predicts_with_subjects(model)
    takes_subjects = "groups" in inputs or predicts_jointly

    band = (
        "{:g}–{:g} Hz".format(*settings.band) if settings.band else "the signals as they were read"
    )
    description = f"Your model {frozen.origin}, on {band}."
    description += " Our loop trains it." * (model is None)
    description += " It is told the subjects." * takes_subjects
    return UserRow(
        name,
        None,
        description,
        sees_target="X_target" in inputs,
        predicts_jointly=predicts_jointly,
        origin=origin,
        by_seed=by_seed,
        takes_subjects=takes_subjects,
        can_calibrate=hasattr(model, "calibrate"),
    )
