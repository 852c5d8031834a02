"""Windows, the protocol that splits them, and the control on shuffled labels."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from physioprior import InputError, load_dataset
from physioprior.evaluation.conditions import with_shuffled_labels
from physioprior.signals.processing.windows import Windows
from physioprior.studies.declarations import Model, Study, Table
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs.options import Options

DATA = load_dataset("simulated", subjects=[1, 2], form="sessions")


class Memoriser(BaseEstimator):
    """Knows nothing of EEG, and recognises a segment that it has seen."""

    def fit(self, X, y):
        self.classes_, targets = np.unique(y, return_inverse=True)
        self.seen = {key: t for keys, t in zip(self._keys(X), targets, strict=True) for key in keys}
        return self

    def _keys(self, X):
        return [[column.tobytes() for column in trial.T[::64]] for trial in X.signals]

    def predict_proba(self, X):
        predicted = [max(self.seen.get(key, 0) for key in keys) for keys in self._keys(X)]
        return np.eye(len(self.classes_))[predicted]


@pytest.fixture
def study():
    Path("claims.csv").write_text("table,dataset,protocol,model,accuracy\n")
    table = Table("main", "Main", "holdout", [Model("memory", Memoriser(), "")], form="sessions")
    table = replace(table, other_protocols=["shuffled-windows"], shuffles_labels=True)
    return Study("toy", "Toy", "No paper", "simulated", [table], Path("claims.csv"))


def test_the_simulator_has_four_balanced_classes_in_two_different_sessions():
    cells = np.unique(np.c_[DATA.subjects, DATA.sessions, DATA.labels], axis=0, return_counts=True)
    assert cells[1].tolist() == [24] * 16
    assert not np.allclose(DATA.signals[:96], DATA.signals[96:192])


def test_windows_cover_the_trial_and_keep_its_owner():
    assert Windows().start_samples(500, 125) == [0, 62, 125, 188, 250]
    assert Windows().start_samples(250, 125) == [0]
    windows = Windows().split_trials(DATA)
    assert windows.shape == (3 * len(DATA), 15, 256)
    np.testing.assert_array_equal(windows.signals[3 * 7 + 1], DATA.signals[7, :, 64:320])
    assert windows.labels[::3].tolist() == windows.labels[2::3].tolist() == DATA.labels.tolist()
    with pytest.raises(InputError, match="shorter than a window of 4 s"):
        Windows(4).split_trials(DATA)


def test_labels_are_shuffled_within_a_session():
    labels = with_shuffled_labels(DATA, 0).labels
    assert np.mean(labels == DATA.labels) < 0.35
    np.testing.assert_array_equal(
        np.sort(labels.reshape(4, -1)), np.sort(DATA.labels.reshape(4, -1))
    )


def test_the_control_exposes_the_leak_and_only_the_leak(study):
    outcome = reproduce(study, Options(subjects=["1", "2"], jobs=1, out=Path("out")))
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert len(rows) == 8
    for row in rows:
        accuracy = float(row["accuracy"])
        assert accuracy == 0.25 if row["protocol"] == "holdout" else accuracy > 0.7
    (chapter,) = outcome.chapters
    headline, finding = chapter.verdict
    assert headline == "memory reaches 25.0% accuracy, not clearly above a chance level of 25.0%."
    assert finding.endswith("above chance with shuffled labels: memory under shuffled-windows.")
    header, true_labels, shuffled = chapter.opening[0].grid
    assert header == ["Model", "holdout", "shuffled-windows"]
    assert true_labels[1] == shuffled[1] == "25.0% (25.0% to 25.0%)"


def test_a_run_under_the_leaky_protocol_says_so(study):
    options = Options(subjects=["1"], protocol="shuffled-windows", jobs=1, out=Path("out"))
    assert any("leaks" in caveat for caveat in reproduce(study, options).caveats)
