"""The ``neurophysnet reproduce`` command."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from neurophysnet.cli import app
from neurophysnet.study.tables import STUDY
from physioprior import load_dataset
from physioprior.studies.runs.cells import StudyData, run_cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_cells


def reproduce(arguments):
    return CliRunner().invoke(app, ["reproduce", "--jobs", "1", "--out", "out", *arguments.split()])


def results():
    return list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))


def test_every_table_and_baseline_runs_on_files_like_the_papers(graz, monkeypatch):
    # FBCSP needs two training trials of each class in half a session.
    numbers = graz.numbers
    monkeypatch.setattr(graz, "numbers", lambda *session: np.tile(numbers(*session), 2))
    graz.gdf(Path("data"), "2a", subject=1)
    result = reproduce("--data data --table all --budget smoke")
    assert result.exit_code == 0, result.output
    assert {(r["table"], r["model"], r["protocol"], r["condition"]) for r in results()} == {
        (table.name, model.name, variant.protocol, condition)
        for table in STUDY.tables
        if table.name != "few-labels"  # which needs other subjects
        for model in table.models
        for variant in table.variants()
        for condition in variant.conditions
        if model.name != "before-cue"  # the competition's trials are read from the cue on
    }
    page = Path("out/report.html").read_text(encoding="utf-8")
    published = ("76.2%", "78.0%", "74.2%", "58.5%", "49.1%")
    for words in ("<td>The physics term</td>", "Variance of v over time", *published):
        assert words in page


def test_a_named_protocol_runs_alone():
    models = "--models tangent-space --dataset simulated --subjects 1 --budget smoke"
    assert reproduce(f"{models} --protocol holdout --test-sessions 1").exit_code == 0
    assert [row["protocol"] for row in results()] == ["holdout"]
    assert reproduce(f"{models} --test-sessions 1").exit_code == 0
    assert {row["protocol"] for row in results()} == {"holdout", "kfold-first", "kfold-last"}


@pytest.mark.parametrize("model", STUDY.tables[0].models[:2], ids=lambda model: model.name)
def test_changing_the_test_labels_changes_no_prediction(model):
    data = load_dataset("simulated", subjects=[1], form="sessions")[::4].pick(["C3", "C4"])
    table, options = replace(STUDY.tables[0], models=[model]), Options(budget="smoke", device="cpu")
    (cell,) = plan_cells(table, StudyData("simulated", data), options, "")

    def predictions(session):
        labels = np.where(data.sessions == session, np.roll(data.labels, 1), data.labels)
        study_data = StudyData("simulated", replace(data, labels=labels))
        return run_cell(replace(cell, data=study_data)).probabilities["clean"].tolist()

    assert predictions("2") == predictions("none") != predictions("1")


def test_a_class_too_small_for_the_folds_is_named(graz):
    graz.gdf(Path("data"), "2a", subject=1)
    result = reproduce("--data data --protocol kfold")
    assert (result.exit_code, result.stderr.count("Error:")) == (2, 1)
    assert "Session 1 of subject 1 has 2 trials of class feet: too few for 5 folds" in result.stderr


@pytest.mark.realdata
def test_real_sessions_are_decoded(real_data):
    result = reproduce(
        f"--dataset files --data {real_data('bciiv2b')} --subjects 4 --protocol holdout "
        "--test-sessions 4,5 --models neurophysnet-tuned"
    )
    assert result.exit_code == 0, result.output
    assert float(results()[0]["accuracy"]) > 0.9
