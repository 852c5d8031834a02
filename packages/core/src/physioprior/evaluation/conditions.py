"""The conditions under which a model is scored, such as `clean`, `em-10db` or `gaussian-0.4`."""

import re
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from physioprior.evaluation.folds import Cohort
from physioprior.signals.identifiers import session_masks
from physioprior.signals.processing.disturbances import DISTURBANCES
from physioprior.signals.processing.noise import NOISE_KINDS, Noise, add_noise

CLEAN = "clean"
# Under these two, the signals are clean, and a separate model is trained.
SHUFFLED = "shuffled-labels"
_FRACTION = re.compile(r"train-(\d+)pct")
# The fitted model is calibrated on this many labelled trials; at 0, on all without their labels.
FEW_LABELS_CONDITIONS = tuple(f"labelled-{count}" for count in (0, 10, 20, 40, "all"))
_RECORDED = re.compile(rf"(?P<kind>{'|'.join(NOISE_KINDS)})-(?P<level>-?[\d.]+)db")
_ARTIFICIAL = re.compile(rf"(?P<kind>gaussian|{'|'.join(DISTURBANCES)})-(?P<level>[\d.]+)")


def needs_recorded_noise(condition: str) -> bool:
    return bool(_RECORDED.fullmatch(condition))


def fraction_condition(fraction: float) -> str:
    return f"train-{100 * fraction:.0f}pct"


def training_fraction(condition: str) -> float:
    """The fraction of a fold's training data that the condition's model gets."""
    match = _FRACTION.fullmatch(condition)
    return int(match[1]) / 100 if match else 1.0


def labelled_count(condition: str) -> int | None:
    """The number of labelled trials in one of `FEW_LABELS_CONDITIONS`, or None for all trials."""
    count = condition.removeprefix("labelled-")
    return int(count) if count.isdecimal() else None


def with_shuffled_labels(examples: Any, seed: int = 0) -> Any:
    """Permute the labels within each subject's session, as a control for leaks.

    Every session keeps its class proportions. A model that scores clearly above chance on the
    result has a leak.

    Parameters
    ----------
    examples : Trials or Beats
        With their labels and subjects.
    seed : int, default=0
        Seeds the permutation.

    Returns
    -------
    Trials or Beats
        A copy with the same signals and permuted labels.
    """
    cohort = Cohort.from_examples(examples)
    rng = np.random.default_rng([zlib.crc32(SHUFFLED.encode()), seed])
    labels = cohort.labels.copy()
    for in_session in session_masks(cohort.subjects, cohort.sessions):
        labels[in_session] = rng.permutation(labels[in_session])
    return replace(examples, labels=labels)


def apply_condition(
    condition: str, test: Any, train: Any, noise: Noise | None, seed: list[int]
) -> Any:
    """Add the condition's noise to `test`. A seed gives each kind the same noise at every level.

    Recorded noise is added at an SNR in dB, and comes from the second half of each noise record.
    The level of Gaussian noise is in units of each feature's standard deviation in `train`, and
    that of drift and spikes in units of the trial's standard deviation.
    """
    if condition in (CLEAN, SHUFFLED) or _FRACTION.fullmatch(condition):
        return test
    match = _RECORDED.fullmatch(condition) or _ARTIFICIAL.fullmatch(condition)
    if match is None:
        raise ValueError(f"The study declares the unknown condition {condition!r}.")
    kind, level = match["kind"], float(match["level"])
    rng = np.random.default_rng([zlib.crc32(kind.encode()), *seed])
    if kind == "gaussian":
        added = level * train.signals.std(axis=0) * rng.standard_normal(test.shape)
        return replace(test, signals=test.signals + added)
    if kind in DISTURBANCES:
        amplitude = level * test.signals.std(axis=2).mean(axis=1)[:, None, None]
        added = amplitude * DISTURBANCES[kind](test.shape, test.sfreq, rng)
        return replace(test, signals=test.signals + added)
    assert noise is not None
    test_noise = noise.for_testing().resample(test.sfreq)
    windows = test_noise.sample_windows(kind, len(test), test.shape[1], rng)
    return replace(test, signals=add_noise(test.signals, windows, level))
