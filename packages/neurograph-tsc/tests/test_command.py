"""The ``neurograph-tsc reproduce`` command."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from neurograph_tsc.cli import app
from neurograph_tsc.study.tables import STUDY
from physioprior import InputError, load_dataset
from physioprior.studies.runs.cells import StudyData, run_cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_cells

DATA = load_dataset("simulated", subjects=[1, 2, 3], form="tasks").pick(["C3", "C4"]).crop(0, 256)


def reproduce(arguments):
    return CliRunner().invoke(app, ["reproduce", "--jobs", "1", "--out", "out", *arguments.split()])


def test_every_table_runs_that_the_data_suit():
    small = "--dataset simulated --subjects 1,2 --budget smoke --protocol subject-kfold"
    result = reproduce(f"{small} --table all")
    assert result.exit_code == 0, result.output
    assert "stress-levels is left out: simulated has no stress ratings" in result.stderr
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert {(row["table"], row["model"]) for row in rows} == {
        (table.name, m.name)
        for table in STUDY.tables
        if table.form == "tasks" and table.name != "few-labels"  # which has its own protocol
        for m in table.models
    }
    assert {row["protocol"] for row in rows} == {
        "subject-kfold",
        "kfold-peeking",
        "shuffled-windows",
    }
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Learning curves", "<h3>Attention", "α and β power"))
    assert "88.2%" not in page


@pytest.mark.parametrize(
    ("row", "protocol", "leaks"),
    [
        (0, "subject-kfold", False),
        (0, "kfold", False),
        (1, "subject-kfold", False),
        (0, "kfold-peeking", True),
    ],
)
def test_test_labels_change_predictions_only_where_the_protocol_peeks(row, protocol, leaks):
    model = replace(STUDY.tables[0].models[row], budgets={"smoke": {"epochs": 6}}, inspect=None)
    table = replace(STUDY.tables[0], models=[model], protocol=protocol)
    options = Options(budget="smoke", device="cpu")
    cell = plan_cells(table, StudyData("simulated", DATA), options, "")[0]

    def outcome(rows):
        labels = DATA.labels.copy()
        labels[rows] = np.roll(labels[rows], 1)
        result = run_cell(replace(cell, data=StudyData("simulated", replace(DATA, labels=labels))))
        return result.probabilities["clean"].tolist(), result.history

    unchanged = outcome(slice(0))
    assert (outcome(cell.fold.test) != unchanged) == leaks
    assert outcome(cell.fold.train) != unchanged


def test_a_calibrated_model_sees_one_session_and_is_scored_on_the_others():
    data = replace(DATA, sessions=np.tile(np.repeat(["1", "2", "10"], [8, 6, 6]), 3))
    table = replace(
        STUDY.tables[0], models=STUDY.tables[0].models[1:2], protocol="subject-calibrated"
    )
    cell = plan_cells(
        table, StudyData("simulated", data), Options(budget="smoke", device="cpu"), ""
    )[0]
    assert (cell.fold.calibration.tolist(), cell.fold.test.tolist()) == (
        [*range(8)],
        [*range(8, 20)],
    )

    def first_prediction(changed):
        signals = data.signals.copy()
        signals[changed, 0] = signals[changed, 1]
        study_data = StudyData("simulated", replace(data, signals=signals))
        return run_cell(replace(cell, data=study_data)).probabilities["clean"][0].tolist()

    assert (
        first_prediction(slice(9, 20)) == first_prediction(slice(0)) != first_prediction(slice(8))
    )
    with pytest.raises(InputError, match="subject 1 has one"):
        plan_cells(table, StudyData("simulated", DATA), Options(), "")


def test_absent_data_get_one_message_and_status_2():
    result = reproduce("")
    assert (result.exit_code, result.stderr.count("Error:")) == (2, 1)
    assert all(w in result.stderr for w in ("figshare", "Relax_sub_1_trial1.mat", "simulated"))
