"""The ``snn-mi reproduce`` command."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from physioprior import load_dataset
from physioprior.studies.runs.cells import StudyData, run_cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_cells
from snn_mi.cli import app
from snn_mi.study.tables import STUDY

SMALL = "--dataset simulated --subjects 1 --budget smoke --jobs 1 --out out"


def reproduce(arguments):
    return CliRunner().invoke(app, ["reproduce", *arguments.split()])


def results():
    return list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))


def test_every_table_runs():
    result = reproduce(f"{SMALL} --table all")
    assert result.exit_code == 0, result.output
    ran = {(row["table"], row["model"]) for row in results()}
    assert "few-labels is left out: new-person needs at least two subjects" in result.stderr
    tables = [table for table in STUDY.tables if table.name != "few-labels"]
    assert ran == {(table.name, model.name) for table in tables for model in table.models}
    variants = {(r["protocol"], r["condition"], r["n_test"]) for r in results()}
    assert variants == {
        (protocol, condition, count)
        for protocol, count in (("holdout", "96"), ("shuffled-windows", "288"))
        for condition in ("clean", "shuffled-labels")
    }
    page = Path("out/report.html").read_text(encoding="utf-8")
    for words in ("The spikes of snn-mi", "Firing rates", "Synaptic operations", "per subject"):
        assert words in page
    assert "The paper's accuracy" not in page


@pytest.mark.parametrize("layout", ["gdf", "moabb"])
def test_the_papers_own_command_runs_from_either_layout(layout, graz, monkeypatch):
    getattr(graz, layout)(Path("data"), "2a", subject=1)
    monkeypatch.setenv("PHYSIOPRIOR_DATA", "data")
    result = reproduce("--budget smoke --jobs 1 --out out")
    assert result.exit_code == 0, result.output
    assert {(r["dataset"], r["protocol"], r["n_train"], r["n_test"]) for r in results()} == {
        ("bci-iv-2a", "holdout", "8", "8")
    }
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("79.6%", "77.1%", "22 channels at 250 Hz", "tongue"))


@pytest.mark.parametrize("model", STUDY.tables[0].models, ids=lambda model: model.name)
def test_changing_the_test_labels_changes_no_prediction(model):
    data = load_dataset("simulated", subjects=[1], form="sessions")[::4]
    table = replace(
        STUDY.tables[0], models=[replace(model, inspect=None, budgets={"smoke": {"epochs": 4}})]
    )
    options = Options("simulated", budget="smoke", device="cpu")
    (cell,) = plan_cells(table, StudyData("simulated", data), options, "")

    def predictions(session):
        labels = np.where(data.sessions == session, np.roll(data.labels, 1), data.labels)
        study_data = StudyData("simulated", replace(data, labels=labels))
        return run_cell(replace(cell, data=study_data)).probabilities["clean"].tolist()

    assert predictions("2") == predictions("none") != predictions("1")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--data nowhere", ["A01T.gdf", "A01E.mat", "--dataset simulated"]),
        ("--dataset bci-iv-2b --data unlabelled", ["B0104E.gdf", "its classes", "B0104E.mat"]),
        (f"{SMALL} --test-sessions 3", ["no session 3", "1, 2"]),
        (f"{SMALL} --test-sessions 1,2", ["nothing to train on"]),
        ("--dataset mitdb", ["has no EEG trials", "bci-iv-2a"]),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(arguments, words, graz):
    graz.gdf(Path("unlabelled"), "2b", subject=1, labels=None)
    result = reproduce(arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("Error:")) == (2, "", 1)
    assert all(word in result.stderr for word in words), result.stderr


@pytest.mark.parametrize("protocol", ["holdout", "shuffled-windows"])
def test_trials_shorter_than_a_window_are_refused(protocol, graz):
    for session in "12":
        graz.write_gdf(Path(f"own/sub-1_ses-{session}.gdf"), ["C3", "C4"], [769, 770] * 2)
    epoching = "--events 769=left,770=right --tmax 1.5"
    result = reproduce(f"--dataset files --data own {epoching} --jobs 1 --protocol {protocol}")
    assert result.exit_code == 2
    assert "shorter than a window of 2 s" in result.stderr


@pytest.mark.realdata
def test_real_sessions_are_decoded(real_data):
    result = reproduce(
        f"--dataset files --data {real_data('bciiv2b')} --subjects 4 --test-sessions 4,5 "
        "--models snn-mi-tuned --jobs 1 --out out"
    )
    assert result.exit_code == 0, result.output
    assert float(results()[0]["accuracy"]) > 0.9
