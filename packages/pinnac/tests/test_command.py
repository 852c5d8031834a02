"""``pinnac reproduce``, and the tables of the study."""

import csv
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import hearts
import numpy as np
import pytest
import wfdb
from scipy.signal import resample_poly
from typer.testing import CliRunner

from physioprior import load_dataset
from physioprior.datasets.simulated_ecg import load_noise
from physioprior.studies.runs.cells import StudyData, run_cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_cells
from pinnac.cli import app
from pinnac.study.baselines.rows import BASELINES
from pinnac.study.sections import sections
from pinnac.study.selections import balanced_case, subset
from pinnac.study.tables import STUDY

SMALL = "--dataset simulated --budget smoke --jobs 1 --out out"
TABLES = {table.name: table for table in STUDY.tables}
BEATS = load_dataset("simulated", subjects=[1, 2, 5, 11], form="beats")


def reproduce(arguments):
    return CliRunner().invoke(app, ["reproduce", *arguments.split()])


def results():
    return list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))


def first_cell(table, model, budget="smoke", trials=0):
    options = Options("simulated", budget=budget, device="cpu", trials=trials)
    study_data = StudyData("simulated", BEATS, load_noise(None))
    return plan_cells(
        replace(TABLES[table], models=[model]), study_data, options, "", max_per_class=40
    )[0]


def test_every_table_runs_to_a_report():
    models = "pinnac-mlp,pinnac-tuned,mlp,mlp-augmented,pinnac-mlp-0-0"
    result = reproduce(f"{SMALL} --table all --models {models}")
    assert result.exit_code == 0, result.output
    counts = Counter((row["table"], row["model"]) for row in results())
    assert {table for table, _ in counts} == set(TABLES) - {"rhythm"}
    assert (counts["main", "pinnac-tuned"], counts["features", "mlp"]) == (5 * 4, 5 * 6)
    page = Path("out/report.html").read_text(encoding="utf-8")
    titles = ["Ranks", "Trajectories", "Declining beats", "Scores per record", "the robustness"]
    assert all(title in page for title in titles)
    assert 'class="claim"' not in page  # the paper's figures are for another data set


@pytest.mark.parametrize(
    ("table", "model"),
    [
        *((name, model) for name in ("main", "inter-patient") for model in TABLES[name].models),
        ("inter-patient", TABLES["new-databases"].models[0]),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_changing_the_test_labels_changes_no_prediction(table, model):
    cell = first_cell(table, model, trials=2)

    def predictions(relabelled):
        labels = BEATS.labels.copy()
        labels[relabelled] = labels[relabelled][::-1]
        study_data = replace(cell.data, examples=replace(BEATS, labels=labels))
        probabilities = run_cell(replace(cell, data=study_data)).probabilities
        return np.array(list(probabilities.values())).tolist()

    assert predictions(cell.fold.test) == predictions([]) != predictions(cell.fold.train)


@pytest.mark.parametrize("model", BASELINES, ids=lambda model: model.name)
def test_each_baseline_learns(model):
    cell = first_cell("main", model, "paper" if model.name.startswith("tab") else "quick")
    assert np.equal(*run_cell(cell).true_and_predicted("clean")).mean() > 0.7


def test_the_report_credits_whichever_helps_clearly():
    cell = run_cell(first_cell("main", BASELINES[7]))
    cell = replace(cell, subjects=(np.arange(len(cell.labels)) % 8).astype(str))
    right = (cell.labels[:, None] == np.array(cell.classes)).astype(float)

    def finding(*robust):
        cells = [
            replace(cell, model=name, probabilities={"em-5db": right if name in robust else -right})
            for name in ("mlp", "pinnac-mlp", "mlp-augmented")
        ]
        return sections(cells)[0].finding

    assert "by +0.0 points and training noise by +100.0: the augmentation" in finding(
        "mlp-augmented"
    )
    assert "the physics earns" in finding("pinnac-mlp")
    assert "neither" in finding()


def test_the_rhythm_table_tells_fibrillation_from_sinus():
    signals = [hearts.draw(hearts.sinus(20, 0.7 + n / 50), seconds=20) for n in range(10)]
    signals += np.split(hearts.fibrillation(200), 10)
    Path("cinc2017").mkdir()
    for n, signal in enumerate(signals):
        column = resample_poly(signal, 6, 5)[:, None]
        wfdb.wrsamp(f"A000{n:02}", 300, ["mV"], ["ECG"], column, fmt=["16"], write_dir="cinc2017")
    labels = "".join(f"A000{n:02},{'NA'[n // 10]}\n" for n in range(20))
    Path("cinc2017/REFERENCE.csv").write_text(labels)
    result = reproduce("--dataset cinc2017 --data . --models mlp --jobs 1 --out out")
    assert result.exit_code == 0, result.output
    assert np.mean([float(row["accuracy"]) for row in results()]) > 0.9


def test_every_claim_belongs_to_a_row():
    for claim in csv.DictReader(STUDY.claims.read_text().splitlines()):
        table = TABLES[claim["table"]]
        assert claim["model"] in [model.name for model in table.models]
        assert claim["condition"] in table.conditions


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--data nowhere", ["100.hea", "--dataset simulated"]),
        ("--dataset physionet-mi", ["no ECG beats", "mitdb"]),
        ("--dataset mitdb-features --table main", ["no ECG beats"]),
        (f"{SMALL} --subjects 1 --table features", ["Class Q has", "too few for 5 folds"]),
        (f"{SMALL} --subjects 1 --table inter-patient", ["fall on one side"]),
        (f"{SMALL} --trials -1", ["--trials is -1"]),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(arguments, words):
    result = reproduce(arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("Error:")) == (2, "", 1)
    assert all(word in result.stderr for word in words), result.stderr


def test_help_imports_nothing_heavy_and_the_study_no_eeg_library():
    script = (
        "import sys; from pinnac.cli import app; app(['--help'], standalone_mode=False); "
        "print('torch' in sys.modules); import pinnac.study; "
        "print({'mne', 'pyriemann', 'lightgbm', 'pa_tcnet'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split()[-2:] == [
        b"False",
        b"set()",
    ]


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore:Record 10")
def test_the_real_selections_have_the_papers_counts(real_data):
    beats, features = (
        load_dataset(name, real_data("mitdb")) for name in ("mitdb", "mitdb-features")
    )
    assert [len(beats), len(subset(1, beats)), len(subset(2, beats))] == [100_033, 15_426, 19_676]
    cases = [len(balanced_case(number, features)) for number in range(1, 6)]
    assert cases == [21_212, 14_018, 5558, 1606, 30]
