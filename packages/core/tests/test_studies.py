"""The runner and the report, on a study of their own: the core needs no paper."""

import csv
import errno
import json
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from physioprior import InputError
from physioprior._utils.atomic import write_atomically
from physioprior.datasets import simulated
from physioprior.evaluation.predictions import Predictions
from physioprior.studies.declarations import Model, Study, Table
from physioprior.studies.reports.summary import summarise
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs import provenance
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.progress import Progress


class Guess(BaseEstimator):
    fits: ClassVar[list] = []
    interrupt_at = None

    def __init__(self, lean=0.0, random_state=None):
        self.lean, self.random_state = lean, random_state

    def fit(self, X, y, groups=None, X_target=None):
        if len(Guess.fits) == Guess.interrupt_at:
            raise KeyboardInterrupt
        Guess.fits.append((X, groups, X_target))
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X):
        assert X.labels is None
        p = np.random.default_rng(self.random_state).random(len(X)) ** (1 + self.lean)
        return np.c_[p, 1 - p]


MODELS = [
    Model("plain", Guess(), "Guesses.", budgets={"smoke": {"lean": 1.0}}),
    Model("<b>peek</b>", Guess(2.0), "Guesses too.", sees_target=True),
]
OPTIONS = Options("simulated", subjects=["1", "2", "3"], jobs=1, out=Path("out"))


@pytest.fixture
def study(tmp_path):
    Guess.fits.clear()
    claims = tmp_path / "claims.csv"
    claims.write_text("table,dataset,protocol,model,accuracy\nmain,theirs,loso,plain,0.987\n")
    return Study(
        "toy", "Toy", "No paper", "theirs", [Table("main", "Main", "loso", MODELS)], claims
    )


def rows(name):
    return list(csv.DictReader(Path("out", name).read_text().splitlines()))


def test_the_result_folder_follows_the_contract(study):
    reproduce(study, OPTIONS, "toy reproduce")
    keys = "table,dataset,protocol,model,condition,subject,fold,seed,"
    results, per_class = rows("results.csv"), rows("per_class.csv")
    assert ",".join(results[0]) == (
        f"{keys}accuracy,macro_f1,precision,recall,kappa,n_train,n_test,seconds"
    )
    assert ",".join(per_class[0]) == f"{keys}label,precision,recall,f1,support"
    assert ",".join(results[1].values()).startswith("main,simulated,loso,plain,clean,2,2,0,")
    assert (len(results), len(per_class), results[0]["n_train"]) == (6, 12, "64")

    guesses = np.where(np.random.default_rng(0).random(32) > 0.5, "left_hand", "right_hand")
    assert float(results[1]["accuracy"]) == np.mean(
        guesses == simulated.simulate_subject("2").labels
    )
    run = json.loads(Path("out/run.json").read_text())
    assert {"command", "settings", "versions", "data", "hardware", "kernels"} <= set(run)
    assert sorted(run["cells"]) == sorted(path.name for path in Path("out/predictions").iterdir())


def test_only_a_marked_model_sees_the_test_trials_and_none_their_labels(study):
    reproduce(study, OPTIONS)
    (train, groups, nothing), (_, _, target) = Guess.fits[:2]
    assert set(groups) == set(train.subjects) == {"2", "3"}
    assert nothing is None
    assert (set(target.subjects), target.labels) == ({"1"}, None)


def test_an_interrupted_run_resumes_and_a_damaged_cell_is_redone(study, monkeypatch):
    monkeypatch.setattr(Guess, "interrupt_at", 4)
    with pytest.raises(KeyboardInterrupt):
        reproduce(study, OPTIONS)
    assert not Path("out/results.csv").exists()
    monkeypatch.setattr(Guess, "interrupt_at", None)
    reproduce(study, OPTIONS)
    assert len(Guess.fits) == 6
    accuracies = [row["accuracy"] for row in rows("results.csv")]

    cell = next(Path("out/predictions").iterdir())
    cell.write_text(cell.read_text()[:200])
    reproduce(study, OPTIONS)
    assert len(Guess.fits) == 7
    assert [row["accuracy"] for row in rows("results.csv")] == accuracies


@pytest.mark.parametrize(
    ("change", "refits"),
    [
        ({"seed": 1}, 6),
        ({"budget": "smoke"}, 3),  # it changes one of the two models
        ({"subjects": ["1", "2"]}, 4),
        ({"models": ["plain"]}, 0),
        ({"subjects": ["3", "02", "1"], "tables": ["all"]}, 0),
    ],
)
def test_cells_are_reused_exactly_when_nothing_they_depend_on_changed(study, change, refits):
    reproduce(study, OPTIONS)
    reproduce(study, replace(OPTIONS, **change))
    assert len(Guess.fits) == 6 + refits


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("physioprior.datasets.simulated.HAND_AREAS", np.ones((2, 2))),
        ("physioprior.studies.runs.provenance.code_digest", lambda _: "edited"),
    ],
)
def test_changed_data_or_code_is_never_answered_from_the_folder(study, monkeypatch, name, value):
    reproduce(study, OPTIONS)
    monkeypatch.setattr(name, value)
    reproduce(study, OPTIONS)
    assert len(Guess.fits) == 12


def test_a_missing_library_is_a_note_unless_its_model_was_named(study):
    def absent():
        raise InputError("Install it.")

    table = replace(study.tables[0], models=[MODELS[0], replace(MODELS[1], requires=absent)])
    study = replace(study, tables=[table])
    page = reproduce(study, OPTIONS).report.read_text(encoding="utf-8")
    assert "is left out: Install it." in page
    with pytest.raises(InputError, match="cannot run: Install it"):
        reproduce(study, replace(OPTIONS, models=[MODELS[1].name]))


def test_the_report_is_one_labelled_page_and_claims_stay_with_their_data_set(study):
    page = reproduce(study, OPTIONS).report.read_text(encoding="utf-8")
    assert (
        page.index("can reach significance") < page.index("Simulated data") < page.index("<table")
    )
    assert "Quick budget" in page
    assert "&lt;b&gt;peek&lt;/b&gt; †" in page
    assert page.count('src="') == page.count('src="data:image/png') == 1
    assert "98.7%" not in page
    study.claims.write_text(study.claims.read_text().replace("theirs", "simulated"))
    page = reproduce(study, OPTIONS).report.read_text(encoding="utf-8")
    assert "The paper's accuracy" in page
    assert "98.7%" in page


@pytest.mark.parametrize(
    ("gaps", "headline", "significance"),
    [
        ([1, 2, 3, 4, 5, 6, 7], "b leads with 64.0%", "4.0 points, is significant (p = 0.016)"),
        ([1, 2, 3, 4, 5, 6, -7], "b leads with 62.0%", "is not significant (p = 0.297)"),
        ([0] * 7, "a and b tie at 60.0%", "is not significant (p = 1.000)"),
        ([-1, -2, -3], "a leads with 60.0%", "With 3 subjects, no gap"),
    ],
)
def test_the_verdict(study, gaps, headline, significance):
    summary = summary_of(study, {"a": [0] * len(gaps), "b": gaps})
    assert summary.headline.startswith(headline)
    assert summary.headline.endswith("against a chance level of 50.0%.")
    assert significance in summary.significance
    assert "not clearly above" in replace(summary, chance=0.65).headline


@pytest.mark.parametrize(
    ("second", "behind", "ending"),
    [
        (9, "c", "unlike that to c."),
        (9, "cd", "unlike those to c, d."),
        (5, "c", "and so is that to c."),
        (5, "cd", "and so are those to c, d."),
    ],
)
def test_the_verdict_names_the_other_clear_gaps(study, second, behind, ending):
    gaps = {"a": [9] * 12, "b": [second] * 12, **{name: [0] * 12 for name in behind}}
    assert summary_of(study, gaps).significance.endswith(ending)


def summary_of(study, gaps):
    """``gaps`` has each model's points above 60% for each subject."""
    table = replace(study.tables[0], models=[replace(MODELS[0], name=name) for name in gaps])
    labels = np.arange(100) % 2

    def cell(name, subject, hits):
        probabilities = {"clean": np.eye(2)[np.where(np.arange(100) < hits, labels, 1 - labels)]}
        fields = "", "main", "", "loso", name, str(subject), subject, 0, 1, 0.0, labels
        return Predictions(*fields, labels.astype(str), ["0", "1"], probabilities, [], {}, [])

    cells = [
        cell(name, n, 60 + gap)
        for name, model_gaps in gaps.items()
        for n, gap in enumerate(model_gaps)
    ]
    return summarise(study, table, cells)


def test_seeds_are_repeats_of_each_subject_and_no_further_subjects(study):
    once = reproduce(study, OPTIONS).chapters[0].summary
    thrice = reproduce(study, replace(OPTIONS, seed=4, seeds=3)).chapters[0].summary
    rows = list(csv.DictReader((OPTIONS.out / "results.csv").read_text().splitlines()))
    assert {row["seed"] for row in rows} == {"4", "5", "6"}
    assert thrice.subjects == once.subjects
    best = thrice.standings[0]
    accuracies = [float(row["accuracy"]) for row in rows if row["model"] == best.model.name]
    assert (len(accuracies), np.mean(accuracies)) == (
        3 * len(best.scores),
        pytest.approx(best.score),
    )
    with pytest.raises(InputError, match="--seeds is 0"):
        reproduce(study, replace(OPTIONS, seeds=0))


def test_time_left_weighs_each_model_by_its_own_cost():
    progress = Progress(["slow"] * 3 + ["fast"] * 3, jobs=2)
    progress.advance("fast", "1", 1)
    assert progress.seconds_left() is None
    progress.advance("slow", "1", 100)
    assert progress.seconds_left() == 101


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "results.csv", "old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "results.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("module", "counts"),
    [
        *((name, True) for name in ("classifier", "paper/network", "tuned/additions")),
        *((name, True) for name in ("study/baselines/rows", "study/inspection", "signals/ecg")),
        *((name, True) for name in ("studies/runs/cells", "studies/baselines/controls", "climate")),
        *((name, True) for name in ("evaluation/conditions", "ecg/detection/fusion", "io/opening")),
        *((name, False) for name in ("cli", "cli/commands/fit", "study/figures", "report/charts")),
        *((name, False) for name in ("studies/reports/page", "studies/runs/progress")),
    ],
)
def test_only_code_that_can_change_a_cell_is_in_its_digest(monkeypatch, module, counts):
    monkeypatch.setitem(sys.modules, "edited", SimpleNamespace(__path__=["edited"]))
    before = provenance.package_digest.__wrapped__("edited")
    write_atomically(Path(f"edited/{module}.py"), "edit = 1")
    assert (provenance.package_digest.__wrapped__("edited") != before) == counts
