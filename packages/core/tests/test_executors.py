"""One study gives one result, however its cells are run and whatever goes wrong."""

import csv
import errno
import json
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import torch
import toy
from distributed import Client
from typer.testing import CliRunner

from physioprior import load_dataset
from physioprior.evaluation.conditions import with_shuffled_labels
from physioprior.studies.runs.cell_files import read_predictions
from physioprior.studies.runs.cells import Cell, StudyData, detach_data
from physioprior.studies.runs.executors import gpus
from physioprior.studies.runs.executors.local import next_cell

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these tests send POSIX signals")
GPUS = torch.cuda.device_count()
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


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def process_testing(subject):
    path = Path(f"pid-{subject}")
    return psutil.Process(int(wait_for(lambda: path.exists() and path.read_text())))


def restore_sigint():
    """A shell's background job ignores it, and so would every process that these tests start."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.fixture
def start(monkeypatch):
    """Return a function that starts a Python module, which is killed when the test ends."""
    monkeypatch.setenv("PYTHONPATH", str(Path(toy.__file__).parent), prepend=os.pathsep)
    started = []

    def launch(*arguments):
        command = [sys.executable, "-m", *arguments]
        started.append(subprocess.Popen(command, start_new_session=True, preexec_fn=restore_sigint))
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


@pytest.mark.parametrize("signum", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_of_two_jobs_leaves_no_process_and_resumes(serial, start, signum):
    Path("wait-3").touch()
    command = start("toy", *STUDY, "--jobs", "2", "--out", "out")
    job = process_testing(3)
    wait_for(lambda: len(list(Path("out/predictions").glob("*.json"))) >= 4)
    (os.killpg if signum == signal.SIGINT else os.kill)(command.pid, signum)  # as a terminal does
    assert command.wait(60) == (130 if signum == signal.SIGINT else -signum)
    wait_for(lambda: not job.is_running() or job.status() == psutil.STATUS_ZOMBIE)
    assert not Path("out/results.csv").exists()
    kept = len(list(Path("out/predictions").glob("*.json")))
    Path("wait-3").unlink()
    assert f"Reusing {kept} of 8" in run("--jobs", "1", "--out", "out").stderr
    assert predictions("out") == serial


@pytest.fixture
def cluster(start):
    """A scheduler's address, and a function that starts a worker."""
    local = ("--host", "127.0.0.1", "--no-dashboard")
    quiet = ("--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json")
    start("dask", "scheduler", *local, "--port", "0", *quiet)
    file = Path("scheduler.json")
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    worker = ("dask", "worker", address, *local, *quiet[:2], "--nthreads", "1", "--no-nanny")
    return address, lambda: start(*worker)


def test_a_cluster_that_loses_its_worker_and_gets_another_gives_the_same(serial, start, cluster):
    address, add_worker = cluster
    add_worker()
    Path("wait-2").touch()
    command = start("toy", *STUDY, "--scheduler", address, "--out", "out")
    process_testing(2).kill()
    Path("wait-2").unlink()
    add_worker()
    assert command.wait(240) == 0
    assert predictions("out") == serial
    assert len(json.loads(Path("out/run.json").read_text())["workers"]) == 2
    with Client(address, set_as_default=False) as client:  # the data have gone with the run
        wait_for(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )


def test_a_users_model_reaches_a_worker_that_lacks_its_files(cluster):
    address, add_worker = cluster
    add_worker()
    Path("lab").mkdir()
    Path("lab/layers.py").write_text("from torch.nn import Flatten\nclass Flat(Flatten): pass")
    Path("lab/mine.py").write_text(
        "import layers\nfrom torch import nn\n"
        "net = nn.Sequential(layers.Flat(), nn.LazyBatchNorm1d(), nn.LazyLinear(2))"
    )
    options = "--models", "lab/mine.py:net", "--budget", "smoke"
    run(*options, "--jobs", "1", "--out", "here")
    run(*options, "--scheduler", address, "--out", "there")
    assert predictions("there") == predictions("here")


def test_a_run_on_a_cluster_is_described_by_its_workers(serial, cluster, monkeypatch):
    address, add_worker = cluster
    Path("other/catboost-0.1.dist-info").mkdir(parents=True)
    Path("other/catboost-0.1.dist-info/METADATA").write_text("Name: catboost\nVersion: 0.1")
    with monkeypatch.context() as other_machine:
        other_machine.setenv("PYTHONPATH", "other", prepend=os.pathsep)
        other_machine.setenv("LOKY_MAX_CPU_COUNT", "1")
        add_worker()
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)  # which must not decide
    monkeypatch.setattr("torch.cuda.get_arch_list", list)
    on_cluster = ("--scheduler", address, "--out", "serial")
    assert "Reusing" not in run(*on_cluster).stderr
    record = json.loads(Path("serial/run.json").read_text())
    (worker,) = record["workers"]
    assert (record["versions"]["catboost"], record["settings"]["device"]) == ("0.1", "cpu")
    assert (worker["cores"], worker["device"], record["hardware"]["cores"]) == (1, "cpu", 1)
    assert list(predictions("serial").values()) == list(serial.values())
    assert "Reusing 8 of 8" in run(*on_cluster).stderr
    if not GPUS:
        assert (
            f"{worker['address']}: torch finds no cuda"
            in run(*on_cluster, "--device=cuda", status=2).stderr
        )
    add_worker()
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
    assert "differ in catboost" in run(*on_cluster, status=2).stderr


def test_tables_and_variants_share_the_signals_that_they_send():
    trials = load_dataset("simulated", subjects=[1, 2], form="tasks")
    whole = StudyData("simulated", trials)
    shuffled = StudyData("simulated", with_shuffled_labels(trials))
    table = toy.STUDY.tables[0]
    cells = [Cell(table, toy.MODELS[0], m, 1, None, None, 0, 0, "", "") for m in (whole, shuffled)]
    data, detached = detach_data(cells * 2)
    assert [data[index] for _, index in detached.values()] == [whole, shuffled]
    assert 1 < len(pickle.dumps((data, [*detached.values()]))) / trials.signals.nbytes < 1.05


def test_the_processes_of_a_machine_take_turns_at_its_gpus(monkeypatch):
    chosen = []
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setattr("tempfile.tempdir", str(Path.cwd()))
    monkeypatch.setattr(gpus, "usable_gpus", lambda: [0, 2, 3])
    monkeypatch.setattr(
        gpus, "_process_index", gpus._process_index.__wrapped__
    )  # each call is a new process
    monkeypatch.setattr(gpus, "_locks", [])
    monkeypatch.setattr("torch.cuda.set_device", chosen.append)
    for _ in range(4):
        gpus.select_gpu()
    gpus._locks.pop(1).release()
    gpus.select_gpu()
    monkeypatch.setenv("SLURM_JOB_ID", "2")
    gpus.select_gpu()
    assert chosen == [0, 2, 3, 0, 2, 0]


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


def test_a_worker_that_is_killed_is_replaced(serial, start):
    if (os.cpu_count() or 1) < 2:
        pytest.skip("one core gives no second process to kill")
    Path("wait-2").touch()
    command = start("toy", *STUDY, "--jobs", "2", "--out", "out")
    process_testing(2).kill()
    Path("wait-2").unlink()
    assert command.wait(240) == 0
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
    before, writes_left = {p: p.read_bytes() for p in Path("serial").glob("*.*")}, iter(range(2))

    def sync(_):
        if next(writes_left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", sync)
    assert "No space left" in run("--models", "plain", "--out", "serial", status=2).stderr
    assert {path: path.read_bytes() for path in Path("serial").glob("*.*")} == before


@pytest.mark.parametrize(
    ("last", "busy", "chosen"), [(3, {1}, 3), (None, {1}, 2), (4, {1, 2}, 3), (4, {1, 2, 3}, 1)]
)
def test_a_job_keeps_its_fold_then_takes_a_free_one_then_any(last, busy, chosen):
    assert next_cell(cells(1, 1, 2, 3), last, cells(*busy), {"a"}).fold_number == chosen


def test_a_models_other_cells_wait_for_its_first_while_there_is_other_work():
    same, other = cells(2, 3), cells(4, model="b")
    assert next_cell(same + other, 2, cells(1), ()) is other[0]
    assert next_cell(same + other, 2, cells(1), {"a"}) is same[0]
    assert next_cell(same, 3, cells(1), ()) is same[1]


def cells(*folds, model="a"):
    return [SimpleNamespace(fold_number=fold, model=SimpleNamespace(name=model)) for fold in folds]


def test_jobs_are_cut_to_the_cores(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    assert "8 cells, 1 at a time" in run("--jobs", "64").stderr
