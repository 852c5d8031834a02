"""Studies of beats: several conditions, tables that share cells, and ``--trials``."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from physioprior.datasets.simulated_ecg import load_noise
from physioprior.models.training.search import SearchRange, best_settings
from physioprior.studies.declarations import Model, Study, Table
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs.options import Options


class Centroids(BaseEstimator):
    fits: ClassVar[list] = []
    reads: ClassVar[list] = []

    def __init__(self, samples=1):
        self.samples = samples

    def fit(self, X, y, noise=None):
        Centroids.fits.append((beats_in(X), noise))
        self.classes_ = np.unique(y)
        self.means_ = np.array([X.signals[y == c, : self.samples].mean(0) for c in self.classes_])
        return self

    def predict_proba(self, X):
        Centroids.reads.append(beats_in(X))
        gaps = np.square(X.signals[:, None, : self.samples] - self.means_).sum(axis=2)
        return np.eye(len(self.classes_))[gaps.argmin(axis=1)]


def beats_in(X):
    return set(zip(X.subjects, X.onsets, strict=True))


MODELS = [
    Model("short", Centroids(), "", takes_noise=True, search={"samples": SearchRange(150, 200)}),
    Model("half", Centroids(100), ""),
    Model("whole", Centroids(200), ""),
]
MAIN = Table("main", "Main", "kfold", MODELS, ("clean", "em-0db"), "macro_f1", "beats")
OPTIONS = Options("simulated", subjects=[*"1234"], jobs=1, out=Path("out"))


@pytest.fixture
def study(tmp_path):
    Centroids.fits.clear()
    Centroids.reads.clear()
    claims = tmp_path / "claims.csv"
    claims.write_text(
        "table,dataset,protocol,model,condition,macro_f1\nmain,simulated,kfold,half,em-0db,0.123\n"
    )
    tables = [MAIN, replace(MAIN, name="again", models=MODELS[2:], part_of="main")]
    return Study("toy", "Toy", "No paper", "simulated", tables, claims)


def scores(model, condition="clean"):
    rows = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    wanted = ("main", model, condition, "all")
    keys = ("table", "model", "condition", "subject")
    return [float(row["macro_f1"]) for row in rows if tuple(map(row.get, keys)) == wanted]


def test_one_fit_serves_every_condition_and_table(study):
    page = reproduce(study, OPTIONS).report.read_text(encoding="utf-8")
    assert (len(Centroids.fits), len(list(Path("out/predictions").iterdir()))) == (15, 20)
    assert len(scores("whole", "em-0db")) == 5
    assert max(scores("whole", "em-0db")) < min(scores("whole"))
    assert all(text in page for text in ("12.3%", "against noise", "F1 of V"))
    assert "Nemenyi" not in page  # five folds are too few to rank in


def test_a_model_gets_the_first_half_of_the_noise_only_if_it_asks(study):
    reproduce(study, OPTIONS)
    (_, given), (_, nothing) = Centroids.fits[:2]
    whole = load_noise(None).records["em"]
    assert np.array_equal(given.records["em"], whole[:, : whole.shape[1] // 2])
    assert nothing is None


@pytest.mark.parametrize("protocol", ["kfold", "inter-patient"])
def test_tuning_helps_and_never_meets_a_test_beat(study, protocol):
    options = replace(OPTIONS, models=["short"], protocol=protocol)
    reproduce(study, options)
    untuned = np.mean(scores("short"))
    Centroids.fits.clear()
    Centroids.reads.clear()
    reproduce(study, replace(options, trials=3))
    assert np.mean(scores("short")) > untuned + 0.1

    inner, whole = Centroids.fits[2][0], Centroids.fits[3][0]
    validation, test = Centroids.reads[2], Centroids.reads[3]
    assert inner | validation == whole
    assert not inner & validation
    assert not whole & test
    shared = {patient for patient, _ in inner} & {patient for patient, _ in validation}
    assert bool(shared) == (protocol == "kfold")


def test_tuning_keeps_the_defaults_unless_it_beats_them():
    space = {"hidden": [(1, 2), (3,)]}
    assert best_settings(lambda s: 0.5, space, trials=4, seed=0) == {}
    assert best_settings(lambda s: s.get("hidden") == (3,), space, 8, seed=0) == {"hidden": (3,)}
