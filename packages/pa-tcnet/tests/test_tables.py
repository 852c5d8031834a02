"""PA-TCNet's tables and report sections."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from pa_tcnet.cli import app
from pa_tcnet.paper import warmup_cache
from pa_tcnet.study.rows import ABLATIONS, PAPER, variant
from pa_tcnet.study.sections.comparison import paper_metrics_section
from pa_tcnet.study.sections.pseudo_labels import pseudo_labels
from pa_tcnet.study.tables import STUDY
from physioprior import load_dataset
from physioprior.evaluation.predictions import Predictions
from physioprior.evaluation.protocols import best_epoch
from physioprior.studies.runs.cell_files import read_predictions
from physioprior.studies.runs.cells import StudyData, run_cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_cells


def reproduce(arguments):
    result = CliRunner().invoke(app, f"reproduce --budget smoke --jobs 1 --out out {arguments}")
    assert result.exit_code == 0, result.output
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    return result, rows, Path("out/report.html").read_text(encoding="utf-8")


def first_cells(*models):
    study_data = StudyData("simulated", load_dataset("simulated", subjects=[1, 2]))
    options = Options("simulated", budget="smoke", device="cpu")
    return plan_cells(replace(STUDY.tables[0], models=models), study_data, options, "")[::2]


def test_every_table_that_applies_runs():
    models = "pa-tcnet,pa-tcnet-no-roi,pa-tcnet-depth-1,pa-tcnet-depth-2"
    result, rows, page = reproduce(
        f"--dataset simulated --subjects 1,2 --table all --models {models}"
    )
    assert "subgroups is left out: it groups patients by a clinical table" in result.stderr
    others = {"subgroups", "controls", "few-labels"}
    assert {r["table"] for r in rows} == {t.name for t in STUDY.tables} - others
    for title in ("Embeddings", "Scalp maps", "Sensitivity", "The ROI gate", "accuracy by epoch"):
        assert title in page
    for cell in map(read_predictions, Path("out/predictions").glob("protocols*")):
        curve = (np.array(cell.classes)[cell.by_epoch.argmax(axis=2)] == cell.labels).mean(axis=1)
        accuracy = np.mean(np.equal(*cell.true_and_predicted(next(iter(cell.probabilities)))))
        assert accuracy == (curve[-1] if cell.protocol == "loso" else curve.max())


def test_the_best_epoch_is_sought_until_the_test_loss_stalls():
    correct = np.array([[True, False]] * 2)
    good, bad, perfect = [[0.9, 0.1], [0.4, 0.6]], [[0.1, 0.9]] * 2, [[0.51, 0.49]] * 2
    assert best_epoch(np.array([good, *[bad] * 20, perfect]), correct) == 22
    assert best_epoch(np.array([good, *[bad] * 40, perfect]), correct) == 1


def test_xw_stroke_runs_with_ica_its_copies_apart_and_its_subgroups(tmp_path, stroke):
    patients = {2: (2, "right", "yes", 1), 47: (5, "right", "yes", 3), 49: (5, "right", "yes", 8)}
    stroke.write_participants(tmp_path, patients)
    for patient in patients:
        stroke.write_mat(tmp_path / "sourcedata", patient, stroke.epochs(min(patient, 47)))
    models = "pa-tcnet,pa-tcnet-tuned,tangent-space-aligned,ssas"
    result, rows, page = reproduce(f"--data . --table main,subgroups --models {models} --ica")
    assert "47 and 49 have nearly identical" in result.stderr
    assert "ICA removed" in result.stderr
    assert {r["subject"]: r["n_train"] for r in rows} == {"2": "80", "47": "40", "49": "40"}
    assert "<td>Duration ≤ 3</td><td>1</td>" in page
    assert "<td>NIHSS ≤ 3</td><td>2</td>" in page
    assert all(claim in page for claim in ("68.7%", "66.6 ± 6.6", "60.4 ± 6.2"))


def test_2019_stroke_has_its_settings_and_gates_on_confidence_without_names(tmp_path, stroke):
    for patient in (6, 9):
        stroke.write_2019(tmp_path, patient, trials=2)
    models = "pa-tcnet,pa-tcnet-tuned,tangent-space-aligned"
    result, _, page = reproduce(f"--dataset stroke-2019 --data . --models {models}")
    assert "confidence alone" in result.stderr
    assert "72.8 ± 17.4" in page
    settings = json.loads(Path("out/run.json").read_text())["settings"]["models"]["main"]
    assert settings["pa-tcnet"]["source_weight"] == 0.95
    assert settings["pa-tcnet"]["roi_floor"] == 0.45
    assert PAPER.make_estimator("paper", 0, "cpu", "stroke-2019").warmup_epochs == 10
    assert PAPER.make_estimator("paper", 0, "cpu", "xw-stroke").warmup_epochs == 25


def test_a_shared_warm_up_changes_no_bit(monkeypatch):
    full, ungated, no_context = first_cells(PAPER, ABLATIONS[1], ABLATIONS[-1])
    monkeypatch.setattr(warmup_cache, "_CACHE", {})
    alone = run_cell(ungated)
    warmup_cache._CACHE.clear()
    run_cell(full)
    shared = run_cell(ungated)
    assert shared.cost["shared_seconds"] > alone.cost["shared_seconds"] == 0
    assert shared.probabilities["clean"].tolist() == alone.probabilities["clean"].tolist()
    assert shared.history == alone.history
    assert run_cell(no_context).cost["shared_seconds"] == 0  # another network has nothing to share


def test_norms_only_adapts_without_learning_from_pseudo_labels():
    rows = {row.name: row for row in ABLATIONS}
    ungated = variant("ungated", "", source_weight=1.0, confidence=0.0, roi_gate=False)
    cells = first_cells(
        rows["pa-tcnet-norms-only"], ungated, rows["pa-tcnet-no-pgtc"], rows["pa-tcnet-source-only"]
    )
    norms, with_all_labels, *others = (run_cell(cell).probabilities["clean"] for cell in cells)
    assert np.allclose(norms, with_all_labels, rtol=0, atol=1e-5)
    assert not any(np.allclose(norms, other, rtol=0, atol=1e-5) for other in others)


def test_pseudo_labels_are_scored_gate_by_gate():
    decisions = {
        "predicted": [0, 0, 1, 1],
        "confident": [1, 1, 1, 0],
        "roi_consistent": [1, 0, 0, 0],
    }
    cell = replace(
        run_cell(first_cells(ABLATIONS[0])[0]),
        labels=np.array(["left_hand", "right_hand", "right_hand", "left_hand"]),
        inspection={"decisions": [decisions]},
    )
    (section,) = pseudo_labels([cell])
    assert [row[1:3] for row in section.grid[1:]] == [
        ["25.0%", "100.0%"],
        ["75.0%", "66.7%"],
        ["25.0%", "100.0%"],
        ["100.0%", "50.0%"],
    ]


def test_the_papers_terms_average_over_folds_as_the_main_table_does():
    def cell(model, fold, subjects, hits):
        """``hits`` counts each subject's correct trials, out of ten."""
        rows = np.arange(10 * len(subjects))
        truth = rows % 2
        predicted = np.where(rows % 10 < hits, truth, 1 - truth)
        metadata = "", "main", "simulated", "subject-kfold", model, "all", fold, 0, 1, 0.0, rows
        outcome = truth.astype(str), ["0", "1"], {"clean": np.eye(2)[predicted]}
        return Predictions(*metadata, *outcome, [], {}, [], np.repeat(list(subjects), 10))

    models = {
        model: [cell(model, 1, "1234", first), cell(model, 2, "56", second)]
        for model, first, second in [("pa-tcnet", 6, 9), ("other", 5, 5)]
    }
    (section,) = paper_metrics_section(models)
    assert [(row[1], row[-1]) for row in section.grid] == [
        ("Accuracy", "p against pa-tcnet"),
        ("75.0 ± 15.0", "–"),  # over subjects, the mean would be 70
        ("50.0 ± 0.0", "0.031"),  # the test is over the six subjects
    ]
    (alone,) = paper_metrics_section({"pa-tcnet": models["pa-tcnet"]})
    assert alone.grid[0][-1] == "Kappa"
