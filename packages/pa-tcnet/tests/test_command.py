"""The ``pa-tcnet reproduce`` command."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from pa_tcnet.cli import app
from pa_tcnet.study.tables import STUDY
from physioprior import load_dataset
from physioprior.studies.runs.cells import StudyData, run_cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_cells

SMALL = "--dataset simulated --subjects 1,2,3 --budget smoke"
MODELS = [model.name for model in STUDY.tables[0].models]


def reproduce(arguments):
    return CliRunner().invoke(app, ["reproduce", *arguments.split()])


def probabilities(folder):
    cells = (json.loads(path.read_text()) for path in Path(folder, "predictions").iterdir())
    return {(cell["model"], cell["subject"]): cell["probabilities"] for cell in cells}


def test_a_study_ends_in_a_report_and_two_jobs_give_the_same():
    result = reproduce(f"{SMALL} --jobs 1")
    assert result.exit_code == 0, result.output
    out = Path("results/pa-tcnet-simulated")
    assert all(text in result.stdout for text in (*MODELS, "Simulated data", "report.html"))
    assert " left" in result.stderr
    rows = list(csv.DictReader((out / "results.csv").read_text().splitlines()))
    assert [(r["model"], r["subject"]) for r in rows] == [(m, s) for m in MODELS for s in "123"]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Pass the ROI gate" in page
    assert "sstda from its abstract" in page
    assert "66.6%" not in page  # the paper's figure is for another data set
    run = json.loads((out / "run.json").read_text())
    assert set(run["kernels"]["pa-tcnet"]) == {"stem", "depthwise", "selective_scan"}

    models = "pa-tcnet,pa-tcnet-tuned,tangent-space"
    assert reproduce(f"{SMALL} --models {models} --jobs 2 --out two").exit_code == 0
    assert len(probabilities("two")) == 9
    assert probabilities("two").items() <= probabilities(out).items()


@pytest.mark.parametrize("model", STUDY.tables[0].models, ids=MODELS)
def test_changing_the_test_labels_changes_no_prediction(model):
    data = load_dataset("simulated", subjects=[1, 2, 3, 4])
    table = replace(STUDY.tables[0], models=[model])
    options = Options("simulated", budget="smoke", device="cpu")
    cell = plan_cells(table, StudyData("simulated", data), options, "")[0]

    def predictions(relabelled):
        labels = np.where(data.subjects == relabelled, "left_hand", data.labels)
        study_data = StudyData("simulated", replace(data, labels=labels))
        return run_cell(replace(cell, data=study_data)).probabilities["clean"].tolist()

    assert predictions(cell.fold.subject) == predictions("nobody")
    assert predictions("2") != predictions("nobody")  # a training subject's labels do matter


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--data nowhere", ["xw-stroke/sourcedata/sub-01", "--dataset simulated"]),
        (f"{SMALL} --table subgroups", ["clinical table", "xw-stroke"]),
        ("--dataset physionet", ["Did you mean 'physionet-mi'"]),
        ("--dataset physionet-mi --data nowhere", ["S001R04.edf", "--dataset simulated"]),
        ("--dataset files --data nowhere", ["sub-01", "--dataset simulated"]),
        (f"{SMALL} --models pa-tcnett", ["Unknown model", "Did you mean 'pa-tcnet'"]),
        (f"{SMALL} --models ,", ["--models is empty"]),
        (f"{SMALL} --subjects 1,77", ["no subject 77", "1, 2, 3"]),
        (f"{SMALL} --subjects 1", ["at least two subjects"]),
        (f"{SMALL} --table second", ["main, priors"]),
        (f"{SMALL} --protocol random", ["Unknown protocol", "loso, ", "holdout"]),
        (f"{SMALL} --protocol holdout", ["nothing to train on"]),
        (f"{SMALL} --test-sessions 2", ["--protocol holdout"]),
        (f"{SMALL} --budget huge", ["smoke, quick, paper"]),
        (f"{SMALL} --jobs 0", ["--jobs is 0"]),
        (f"{SMALL} --seed -1", ["--seed is -1"]),
        (f"{SMALL} --device tpu", ["auto, cpu, cuda"]),
        (f"{SMALL} --tmin 1", ["only with 'files'"]),
        (f"{SMALL} --events T1=", ["T1=left,T2=right"]),
        (f"{SMALL} --out a-file", ["Cannot write", "writable"]),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(arguments, words):
    Path("a-file").write_text("mine")
    result = reproduce(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.count("Error:") == 1
    assert all(word in result.stderr for word in words), result.stderr
    assert Path("a-file").read_text() == "mine"
    assert not Path("results").exists()


@pytest.mark.realdata
def test_real_files_run_across_sessions(real_data):
    result = reproduce(
        f"--dataset files --data {real_data('bciiv2b')} --subjects 4 --protocol holdout "
        "--test-sessions 4,5 --models pa-tcnet,pa-tcnet-tuned --budget smoke --jobs 1 --out out"
    )
    assert result.exit_code == 0, result.output
    assert "The ROI channels FC3" in result.stderr
    tuned = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))[1]
    assert (tuned["n_train"], tuned["n_test"]) == ("360", "240")
    assert float(tuned["accuracy"]) > 0.85
