import re
import runpy
from pathlib import Path

import hearts
import numpy as np
import pytest


def run_example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / name))


@pytest.mark.parametrize(
    ("paper", "least"),
    [
        ("pa-tcnet", 0.65),
        ("pinnac", 0.95),
        ("snn-mi", 0.5),
        ("neurophysnet", 0.5),
        ("neurograph-tsc", 0.45),
    ],
)
def test_each_papers_example_learns(manual_example, paper, least):
    assert manual_example(f"{paper}.md")["accuracy"] > least


def test_a_pipeline_with_a_grid_search(manual_example):
    assert manual_example("python.md", 0)["accuracy"] > 0.8


def test_mne_epochs(manual_example):
    assert manual_example("python.md", 1)["accuracy"] > 0.6


def test_a_moabb_evaluation(manual_example, monkeypatch, tmp_path):
    for name in ("MNE_DATA", "MNE_DATASETS_RESULTS_PATH", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))  # or MOABB writes to the user's configuration
    results = manual_example("python.md", 2)["results"]
    assert list(results["pipeline"]) == ["snn-mi"] * 2
    assert results["score"].between(0.2, 0.8).all()  # the data are noise


def test_a_bare_network(manual_example):
    assert manual_example("python.md", 3)["loss"] < 0.5


def test_the_tutorial(manual_example, manual_commands):
    manual_example("tutorial.md")
    inspect, fit, predict = manual_commands("tutorial.md", "--budget", "smoke", "--folds", "0")
    assert "left_hand (16), right_hand (16)" in inspect.stdout
    assert "model.safetensors" in fit.stdout
    assert "Accuracy" in predict.stdout
    assert len(Path("predictions.csv").read_text().splitlines()) == 1 + 32


def test_from_a_users_model_and_csv_files_to_latex(manual_example, manual_commands, compile_latex):
    manual_example("own-model.md")
    page = (Path(__file__).parents[1] / "docs/own-model.md").read_text(encoding="utf-8")
    source = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert len(source.splitlines()) == 10
    Path("mine.py").write_text(source)
    manual_commands("own-model.md")
    accuracies = dict(re.findall(r"(\S+) & (\d+\.\d) \(", Path("table.tex").read_text()))
    assert {"riemann", "csp-lda", "tangent-space"} <= accuracies.keys()
    assert float(accuracies["riemann"]) > 60
    assert "Overfull" not in compile_latex("table")


def test_the_benchmark_from_python(manual_example):
    summary = manual_example("own-model.md", 2)["summary"]
    assert summary["model"].tolist() == ["csp-lda", "small-net"]


def test_the_physics_loss_example():
    script = run_example("physics_loss.py")
    assert script["residual"].mean() < script["plain_residual"].mean() / 4
    assert script["accuracy"].mean() > 0.65
    assert 0.4 < script["shuffled_accuracy"].mean() < 0.6


def test_the_calibration_example():
    assert run_example("calibrate_new_subject.py")["accuracy"] > 0.7


def test_the_ecg_example(monkeypatch, capsys):
    signal, _ = hearts.spelt("N" * 20 + "VV" + "N" * 20)
    np.savez("couplet.npz", ecg=signal, fs=hearts.SFREQ)
    monkeypatch.setattr("sys.argv", ["summarise_ecgs.py", "missing.edf", "couplet.npz"])
    run_example("summarise_ecgs.py")
    printed = capsys.readouterr()
    assert "missing.edf" in printed.err
    assert "ventricular beats: 2 of 42" in printed.out
    assert "couplet episodes: 1" in printed.out
