import csv
import gc
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from physioprior.cli.main import app
from physioprior.studies.bench import installed_papers
from physioprior.studies.bench.tables import benchmark_tables

PAPERS = ["neurograph-tsc", "neurophysnet", "pa-tcnet", "pinnac", "snn-mi"]


def run(arguments, status=0):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == status, (result.output, result.exception)
    return result


def test_each_paper_meets_the_others_on_the_data_that_suit_it():
    papers = installed_papers()
    assert [paper.name for paper in papers] == PAPERS
    tables = benchmark_tables(
        ["physionet-mi", "sam40", "mitdb"], [p.benchmark_entry for p in papers], "quick"
    )
    imagery, stress, heart = ({model.name for model in table.models} for table in tables)
    assert {*PAPERS, "eegnet", "tangent-space"} - {"pinnac"} <= imagery & stress
    assert imagery - stress == {"pa-tcnet-no-priors", "snn-mi-relu", "neurophysnet-lambda-0"}
    assert heart == {"pinnac-mlp", "pinnac-tuned", "mlp", "lightgbm"}


def test_one_report_has_every_table_the_costs_and_the_priors():
    models = "snn-mi,snn-mi-relu,pa-tcnet-tuned,tangent-space,pinnac-mlp,mlp"
    tables = "simulated-sessions,simulated-tasks,simulated-beats"
    result = run(
        f"bench --dataset simulated --subjects 1,2,3 --table {tables} "
        f"--models {models} --budget smoke --jobs 1"
    )
    rows = list(csv.DictReader(Path("results/bench/results.csv").read_text().splitlines()))
    assert {row["table"] for row in rows} == set(tables.split(","))
    tested = {(r["model"], r["subject"]) for r in rows if r["table"] == "simulated-tasks"}
    assert {("pa-tcnet-tuned", "3"), ("snn-mi", "3")} <= tested
    summary = pd.read_csv("results/bench/summary.csv").set_index(["table", "model"])
    means = pd.read_csv("results/bench/results.csv").groupby(["table", "model"])["macro_f1"].mean()
    assert summary["macro_f1"].to_dict() == pytest.approx(means.to_dict())
    page = Path("results/bench/report.html").read_text(encoding="utf-8")
    assert page.count("<h3>Accuracy against cost") == 3
    assert all(text in page for text in ("spiking neurons", "both cardiac residuals", "Latency"))
    assert "<td>simulated-sessions</td><td>yes</td>" in page
    assert "No prior is shown to make a difference" in result.stdout


def test_absent_data_are_explained_and_not_downloaded(tmp_path, stroke):
    assert "--dataset simulated" in run("bench", status=2).stderr
    stroke.write_2019(tmp_path / "data/stroke-2019", 1, trials=1)
    lines = run("datasets --data data").stdout
    assert "stroke-2019     present in data/stroke-2019" in lines
    assert lines.count(" missing\n") == 15
    assert "reproduce --dataset xw-stroke downloads it" in lines
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize(
    "module", ["physioprior.cli.main", *(f"{p.replace('-', '_')}.cli" for p in PAPERS)]
)
def test_no_help_imports_anything_heavy(module):
    script = (
        f"import sys, typer; from {module} import app\n"
        "for name in typer.main.get_command(app).commands:\n"
        "    app([name, '--help'], standalone_mode=False)\n"
        "print({'torch', 'mne', 'sklearn', 'numpy'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "scheduler" in printed
    assert printed.endswith("set()\n")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("pa-tcnet reproduce --budget quik", "Did you mean 'quick'"),
        ("snn-mi reproduce --dataset simulted", "Did you mean 'simulated'"),
        ("physioprior bench --jobs 0", "--jobs is 0"),
        ("pinnac reproduce --device gpu", "Unknown device"),
        ("neurophysnet fit absent.edf", "absent.edf: There is no such file"),
        ("pinnac fit absent", "absent: There is no such file"),
        ("pinnac predict absent.csv --model absent", "no model file at absent"),
        ("pa-tcnet predict absent.edf --model hands", "absent.edf: There is no such file"),
        ("neurograph-tsc export", "no model file at model.safetensors"),
        ("snn-mi stream --name a", "no model file"),
    ],
)
def test_a_plain_mistake_is_refused_before_torch_is_imported(command, words):
    Path("torch.py").write_text("raise SystemExit('too late')")
    name, *arguments = command.split()
    done = subprocess.run(
        [Path(sys.executable).with_name(name), *arguments],
        env=os.environ | {"PYTHONPATH": "."},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr


def test_a_program_that_calls_a_command_keeps_its_garbage_collector():
    before = gc.get_threshold()
    gc.set_threshold(701)
    run("datasets")
    after = gc.get_threshold()[0]
    gc.set_threshold(*before)
    assert after == 701
