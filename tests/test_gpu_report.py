"""The report of ``nox -s gpu``, tried on the CPU."""

import importlib
from pathlib import Path

import pytest
import torch


@pytest.fixture
def report(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("gpu_report")


def test_it_has_a_row_for_each_kernel_and_model_and_shows_a_wrong_one(report, capsys, monkeypatch):
    lif = report.lif
    monkeypatch.setattr(report, "lif", lambda current, decay, _: lif(current, decay, 0.9))
    assert report.main(["--device", "cpu", "--batch", "2", "--rounds", "1"]) == 1
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    assert len(rows) == 2 + 6 + 5
    assert [row.split()[1] for row in rows if "DIFFERS" in row or "FAILED" in row] == ["lif"]


def test_without_a_gpu_it_says_that_it_did_not_run(report, capsys, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert report.main(["--device", "cuda"]) == 3  # on which nox skips
    assert capsys.readouterr().out.startswith("It did not run, and nothing was compared: torch")
