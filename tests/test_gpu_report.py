"""The report of ``nox -s gpu``, rehearsed on the CPU."""

import importlib
import socket
import time
from pathlib import Path

import pytest
import torch


@pytest.fixture
def report(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("gpu_report")


def test_a_rehearsal_is_labelled_runs_every_row_and_shows_a_wrong_one(report, capsys, monkeypatch):
    lif = report.gpu_kernels.lif
    monkeypatch.setattr(
        report.gpu_kernels, "lif", lambda current, decay, _: lif(current, decay, 0.9)
    )
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("It used the network."))
    assert report.main(["--rehearse"]) == 1
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("# Rehearsal on a CPU: no GPU was used")
    assert [line.split()[1] for line in lines if "FAILED" in line] == ["lif"]
    assert lines[-1].startswith("- 20 of 21 rows passed")
    for size in ("(2, 60, 3)", "(2, 60, 15)", "(2, 60, 16)", "3, 3)", "8, 8)", "15, 15)"):
        assert any(size in line for line in lines)


def test_a_row_is_not_started_after_the_deadline(report, capsys, tmp_path):
    run = report.Run(torch.device("cpu"), None, tmp_path, True, time.monotonic() - report.DEADLINE)
    assert not report.print_row(run, "late", lambda: (True, "ran"))
    assert "NOT RUN" in capsys.readouterr().out


def test_two_devices_agree_only_within_the_range_over_seeds(report):
    assert report.agree([0.70, 0.71, 0.72], [0.71, 0.72, 0.74])
    assert not report.agree([0.70, 0.71, 0.72], [0.74, 0.75, 0.76])


def test_without_a_gpu_it_says_that_it_did_not_run(report, capsys, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert report.main(["--device", "cuda"]) == 3  # on which nox skips
    assert capsys.readouterr().out.startswith("It did not run, and nothing was compared: torch")
