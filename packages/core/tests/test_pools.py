"""One study gives one result, however its cells are run and whatever befalls them."""

import csv
import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import toy
from typer.testing import CliRunner

from physioprior.runs.pools.local import next_cell
from physioprior.runs.stored import read_predictions

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these tests send POSIX signals")
STUDY = ["reproduce", "--subjects", "1,2,3,4"]


def run(*options, status=0):
    result = CliRunner().invoke(toy.app, [*STUDY, *options])
    assert result.exit_code == status, (result.output, result.exception)
    return result


def predictions(folder):
    names = json.loads(Path(folder, "run.json").read_text())["cells"]
    return {
        n: read_predictions(Path(folder, "predictions", n)).probabilities["clean"].tolist()
        for n in names
    }


def until(condition):
    deadline = time.monotonic() + 240
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def process_testing(subject):
    path = Path(f"pid-{subject}")
    return psutil.Process(int(until(lambda: path.exists() and path.read_text())))


def heed_ctrl_c():
    """A shell's background job ignores it, and so would every process that these tests start."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.fixture
def start(monkeypatch):
    """Return a function that starts a Python module, which is killed when the test ends."""
    monkeypatch.setenv("PYTHONPATH", str(Path(toy.__file__).parent))
    started = []

    def launch(*arguments):
        command = [sys.executable, "-m", *arguments]
        started.append(subprocess.Popen(command, start_new_session=True, preexec_fn=heed_ctrl_c))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def serial():
    run("--jobs", "1", "--out", "serial")
    for path in Path().glob("pid-*"):
        path.unlink()
    return predictions("serial")


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_of_two_jobs_leaves_no_process_and_resumes(serial, start, blow):
    Path("wait-3").touch()
    command = start("toy", *STUDY, "--jobs", "2", "--out", "out")
    job = process_testing(3)
    until(lambda: len(list(Path("out/predictions").glob("*.json"))) >= 4)
    (os.killpg if blow == signal.SIGINT else os.kill)(command.pid, blow)  # as a terminal does
    assert command.wait(60) == (130 if blow == signal.SIGINT else -blow)
    until(lambda: not job.is_running() or job.status() == psutil.STATUS_ZOMBIE)
    assert not Path("out/results.csv").exists()
    kept = len(list(Path("out/predictions").glob("*.json")))
    Path("wait-3").unlink()
    assert f"Reusing {kept} of 8" in run("--jobs", "1", "--out", "out").stderr
    assert predictions("out") == serial


def test_a_cluster_that_loses_a_worker_gives_the_same(serial, start):
    local = ("--host", "127.0.0.1", "--no-dashboard")
    quiet = ("--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json")
    start("dask", "scheduler", *local, "--port", "0", *quiet)
    file = Path("scheduler.json")
    until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    for _ in range(2):
        start("dask", "worker", address, *local, *quiet[:2], "--nthreads", "1", "--no-nanny")
    Path("wait-2").touch()
    command = start("toy", *STUDY, "--scheduler", address, "--out", "out")
    process_testing(2).kill()
    Path("wait-2").unlink()
    assert command.wait(240) == 0
    assert predictions("out") == serial


def test_no_scheduler_is_a_mistake():
    assert "No Dask scheduler answers" in run("--scheduler", "nothing://", status=2).stderr


@pytest.mark.parametrize(
    ("order", "jobs", "cause"),
    [("fail", "1", "ZeroDivisionError: as ordered"), ("crash", "2", "killed twice")],
)
def test_a_failed_cell_is_reported_and_a_rerun_does_only_that(serial, start, order, jobs, cause):
    if int(jobs) > (os.cpu_count() or 1):
        pytest.skip("one core gives no second process to crash")
    Path(f"{order}-2").touch()
    result = run("--jobs", jobs, "--out", "out", status=1)
    assert "Error: obedient, testing subject 2: " in result.stderr
    assert cause in result.stderr
    rows = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert [row["model"] for row in rows] == ["plain"] * 4
    assert "obedient is left out of main" in Path("out/report.html").read_text(encoding="utf-8")
    Path(f"{order}-2").unlink()
    assert "Reusing 7 of 8" in run("--jobs", "1", "--out", "out").stderr
    assert predictions("out") == serial


def test_two_runs_on_one_folder_leave_one_whole_result(serial, start):
    Path("wait-3").touch()
    slow = start("toy", *STUDY, "--jobs", "1", "--out", "out")
    process_testing(3)
    run("--models", "plain", "--seed", "1", "--jobs", "1", "--out", "out")
    Path("wait-3").unlink()
    assert slow.wait(120) == 0
    assert predictions("out") == serial
    assert len(list(Path("out/predictions").iterdir())) == 12


def test_one_changed_digit_in_a_cell_is_noticed(serial):
    path = next(Path("serial/predictions").iterdir())
    path.write_text(path.read_text().replace('"clean":[[0.', '"clean":[[1.'))
    assert "Reusing 7 of 8" in run("--jobs", "1", "--out", "serial").stderr
    assert predictions("serial") == serial


def test_a_disk_that_fills_at_the_end_leaves_the_earlier_result_whole(serial, monkeypatch):
    before, room = {p: p.read_bytes() for p in Path("serial").glob("*.*")}, iter(range(2))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", sync)
    assert "No space left" in run("--models", "plain", "--out", "serial", status=2).stderr
    assert {path: path.read_bytes() for path in Path("serial").glob("*.*")} == before


@pytest.mark.parametrize(
    ("last", "busy", "chosen"), [(3, {1}, 3), (None, {1}, 2), (4, {1, 2}, 3), (4, {1, 2, 3}, 1)]
)
def test_a_job_keeps_its_fold_then_takes_a_free_one_then_any(last, busy, chosen):
    waiting = [SimpleNamespace(number=number) for number in (1, 1, 2, 3)]
    assert next_cell(waiting, last, busy).number == chosen


def test_jobs_are_cut_to_the_cores(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    assert "8 cells, 1 at a time" in run("--jobs", "64").stderr
