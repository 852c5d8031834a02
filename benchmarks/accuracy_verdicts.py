"""How often the verdict of ``fit`` is wrong, on PhysioNet's EEG in ``$PHYSIOPRIOR_DATA``.

Two cheap models stand in for the network, with the same folds, test and verdict. The nearest
neighbour is the one that a leak helps most.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier

from physioprior import Trials, load_dataset
from physioprior._utils.console import STDERR
from physioprior.cli.shared.cross_validation import cross_validate
from physioprior.datasets import physionet_mi
from physioprior.datasets.request import Request
from physioprior.evaluation.duplicates import drop_duplicate_trials
from physioprior.evaluation.statistics.chance import CROSS_VALIDATION_VARIANCE, Score
from physioprior.signals.processing.alignment import band_covariances
from physioprior.signals.trials import concatenate_trials

_RUNS, _SIMULATIONS = 100, 2000
_MOST_FALSE, _LEAST_COVERAGE = 0.07, 0.9
_SFREQ, _LENGTH = 160, 640  # Hz; samples in a trial
_BETTER = "better than chance"

Rng = np.random.Generator


class BandPowerRidge:
    """Log power of each channel in two bands, under an average reference."""

    bands: tuple[tuple[int, int], ...] = ((8, 13), (13, 30))

    def __init__(self, train: Trials, _target: Trials | None) -> None:
        self._model = RidgeClassifier(0.3).fit(self._features(train), train.labels)

    def predict(self, trials: Trials) -> NDArray[Any]:
        return self._model.predict(self._features(trials))

    def _features(self, trials: Trials) -> NDArray[np.float64]:
        signals = trials.signals - trials.signals.mean(axis=1, keepdims=True)
        tapered = signals * np.hanning(signals.shape[2]).astype(np.float32)
        spectra = band_covariances(tapered, trials.sfreq, [(0, 1)], self.bands)
        return np.log(np.einsum("...cc->...c", spectra)).reshape(len(trials), -1)


class NearestNeighbour(BandPowerRidge):
    """The class of the training trial with the most similar powers from 1 to 80 Hz."""

    bands = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 50), (50, 80))

    def __init__(self, train: Trials, _target: Trials | None) -> None:
        self._model = KNeighborsClassifier(1).fit(self._features(train), train.labels)


@cache
def cued() -> Trials:
    return load_dataset("physionet-mi")


@cache
def continuous() -> list[list[NDArray[np.float32]]]:
    """Each person's three runs (channels, samples) in µV, on the channels of ``cued``."""
    folder = physionet_mi.locate(Request(None))
    people = []
    for person in sorted(folder.glob("S*")):
        runs = [mne.io.read_raw(next(person.glob(f"*R{n:02}.edf")), verbose=0) for n in (4, 8, 12)]
        for run in runs:
            mne.datasets.eegbci.standardize(run)
        people.append([run.get_data(list(cued().ch_names or ()), units="uV") for run in runs])
    return people


def windows(run: Any, step: int, labels: Any, subject: str = "?", session: int = 1) -> Trials:
    signals = np.stack([run[:, n * step :][:, :_LENGTH] for n in range(len(labels))])
    names: dict[str, Any] = {
        "subjects": [subject] * len(labels),
        "sessions": [session] * len(labels),
    }
    return Trials(signals, _SFREQ, cued().ch_names, labels=labels, **names)


def _someone(rng: Rng) -> list[NDArray[np.float32]]:
    return continuous()[rng.integers(len(continuous()))]


def independent_trials(rng: Rng) -> Trials:
    runs = _someone(rng)[: rng.choice([1, 3])]
    labels = (rng.permutation(30) % 2 for _ in runs)
    return concatenate_trials(
        [windows(run, _LENGTH, next(labels), "?", n) for n, run in enumerate(runs)]
    )


def blocks(rng: Rng) -> Trials:
    """Of 3 to 15 trials, in turn, through one run or three joined ones."""
    run = np.concatenate(_someone(rng)[: rng.choice([1, 3])], axis=1)
    count = run.shape[1] // _LENGTH
    return windows(run, _LENGTH, np.arange(count) // rng.choice([3, 5, 8, 15]) % 2)


def overlapping_trials(rng: Rng) -> Trials:
    """A marker each second. Classes last 1 to 15 s, in random order."""
    size = rng.choice([1, 4, 8, 15])
    labels = np.repeat(rng.permutation(-(-116 // size)) % 2, size)[:116]
    return windows(_someone(rng)[rng.integers(3)], _SFREQ, labels)


def copied_files(rng: Rng) -> Trials:
    data = independent_trials(rng)
    assert data.sessions is not None
    return concatenate_trials([data, replace(data, sessions=np.char.add(data.sessions, "0"))])


def class_for_each_person(rng: Rng) -> Trials:
    classes = rng.permutation(len(continuous())) % 2
    return concatenate_trials(
        [
            windows(run, _LENGTH, np.full(10, classes[person]), str(person), 3 * person + number)
            for person, runs in enumerate(continuous())
            for number, run in enumerate(runs)
        ]
    )


def verdict(data: Trials, model: type[BandPowerRidge] = BandPowerRidge) -> list[str]:
    return list(cross_validate(drop_duplicate_trials(data), model, 5))


def false_verdicts(design: Callable[[Rng], Trials], model: type[BandPowerRidge]) -> bool:
    said = [verdict(design(np.random.default_rng(seed)), model)[-1] for seed in range(_RUNS)]
    false, unscored = (sum(words in line for line in said) for words in (_BETTER, "There is no"))
    case = f"{model.__name__:17}{design.__name__:22}"
    print(f"{case} {false} of {_RUNS} are {_BETTER}; {unscored} get no score")
    return false <= _MOST_FALSE * _RUNS


def coverage(n_people: int, mean_logit: float, spread: float) -> bool:
    """People's true accuracies are logit-normal, and each has 45 trials."""
    rng, covered = np.random.default_rng(0), 0
    true_mean = special.expit(rng.normal(mean_logit, spread, 10**6)).mean()
    people, rows = np.repeat(np.arange(n_people), 45), np.arange(45 * n_people)
    for _ in range(_SIMULATIONS):
        accuracies = special.expit(rng.normal(mean_logit, spread, n_people))
        wrong = rng.random(len(rows)) > accuracies[people]
        score = Score(rows % 2, (rows + wrong) % 2, rows, people, people, CROSS_VALIDATION_VARIANCE)
        covered += score.interval[0] <= true_mean <= score.interval[1]
    print(f"{n_people:2} people about {true_mean:.0%}: {covered / _SIMULATIONS:.1%} covered")
    return covered >= _LEAST_COVERAGE * _SIMULATIONS


def main() -> bool:
    warnings.simplefilter("ignore")
    STDERR.quiet = True
    designs = independent_trials, blocks, overlapping_trials, copied_files, class_for_each_person
    held = [
        false_verdicts(d, model) for model in (BandPowerRidge, NearestNeighbour) for d in designs
    ]
    populations = (0.3, 0.3), (0.7, 0.8), (1.5, 1.2)
    held += [coverage(count, *population) for count in (5, 16) for population in populations]
    data = cued()
    assert data.subjects is not None
    for subject in dict.fromkeys(data.subjects):
        first, *_, last = verdict(data[data.subjects == subject])
        print(f"Subject {subject}, true labels: {first.split(': ')[1].split(', in')[0]}. {last}")
    return all(held)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
