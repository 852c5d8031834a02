"""The conditions that a trained model is scored under: ``clean``, ``em-10db``, ``gaussian-0.4``."""

import re
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from physioprior.evaluation.folds import Cohort
from physioprior.signals.identifiers import each_session
from physioprior.signals.processing.disturbances import DISTURBANCES
from physioprior.signals.processing.noise import KINDS, Noise, add_noise

CLEAN = "clean"
SHUFFLED = "shuffled-labels"  # clean signals, with a model of its own
_SHARE = re.compile(r"train-(\d+)pct")  # likewise
# The same model, calibrated on so many labelled trials; at 0, on all of them without their labels
FEW_LABELS_CONDITIONS = tuple(f"labelled-{count}" for count in (0, 10, 20, 40, "all"))
_RECORDED = re.compile(rf"(?P<kind>{'|'.join(KINDS)})-(?P<level>-?[\d.]+)db")
_ARTIFICIAL = re.compile(rf"(?P<kind>gaussian|{'|'.join(DISTURBANCES)})-(?P<level>[\d.]+)")


def needs_records(condition: str) -> bool:
    return bool(_RECORDED.fullmatch(condition))


def share_condition(share: float) -> str:
    return f"train-{100 * share:.0f}pct"


def training_share(condition: str) -> float:
    """How much of a fold's training data the condition's model gets."""
    named = _SHARE.fullmatch(condition)
    return int(named[1]) / 100 if named else 1.0


def labelled_count(condition: str) -> int | None:
    """Of one of ``FEW_LABELS_CONDITIONS``; None for all that there are."""
    count = condition.removeprefix("labelled-")
    return int(count) if count.isdecimal() else None


def with_shuffled_labels(examples: Any, seed: int = 0) -> Any:
    """The labels permuted within each subject's session, which keeps every fold's proportions.

    A model that then scores clearly above chance has a leak.
    """
    cohort, rng = Cohort.of(examples), np.random.default_rng([zlib.crc32(SHUFFLED.encode()), seed])
    labels = cohort.labels.copy()
    for session_rows in each_session(cohort.subjects, cohort.sessions):
        labels[session_rows] = rng.permutation(labels[session_rows])
    return replace(examples, labels=labels)


def apply_condition(
    condition: str, test: Any, train: Any, noise: Noise | None, seed: list[int]
) -> Any:
    """``test`` under ``condition``. One seed gives one kind the same noise at every level.

    Recorded noise is added at an SNR in dB, and comes from the records' second halves. Gaussian
    noise is in units of each feature's standard deviation in ``train``, and drift and spikes in
    units of the trial's own.
    """
    if condition in (CLEAN, SHUFFLED) or _SHARE.fullmatch(condition):
        return test
    named = _RECORDED.fullmatch(condition) or _ARTIFICIAL.fullmatch(condition)
    if named is None:
        raise ValueError(f"The study declares the unknown condition {condition!r}.")
    kind, level = named["kind"], float(named["level"])
    rng = np.random.default_rng([zlib.crc32(kind.encode()), *seed])
    if kind == "gaussian":
        added = level * train.signals.std(axis=0) * rng.standard_normal(test.shape)
        return replace(test, signals=test.signals + added)
    if kind in DISTURBANCES:
        size = level * test.signals.std(axis=2).mean(axis=1)[:, None, None]
        added = size * DISTURBANCES[kind](test.shape, test.sfreq, rng)
        return replace(test, signals=test.signals + added)
    assert noise is not None
    windows = noise.for_testing().at(test.sfreq).windows(kind, len(test), test.shape[1], rng)
    return replace(test, signals=add_noise(test.signals, windows, level))
