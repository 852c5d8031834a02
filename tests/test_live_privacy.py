"""What ``replay`` and ``stream`` show to another machine, which is a network namespace here."""

import os
import shutil
import subprocess
import sys
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest
from commands import run
from typer.testing import CliRunner

from physioprior.cli.main import app

HOST = "192.0.2.1"
# It asks by multicast, and asks the host's ports directly, as KnownPeers does.
SCAN_SCRIPT = f"""
import socket, pylsl
pylsl.set_config_content("[lab]\\nKnownPeers = {{{HOST}}}")
ports = [port for port in range(16572, 16580) if not socket.socket().connect_ex(("{HOST}", port))]
print(*sorted(stream.name() for stream in pylsl.resolve_streams(3)), "port" * bool(ports))
"""


@pytest.fixture
def machines(monkeypatch):
    """Two functions that each start a program on one of two linked machines."""
    monkeypatch.delenv("LSLAPICFG")
    names = [f"physioprior-{uuid.uuid4().hex[:8]}" for _ in range(2)]

    def ip(arguments):
        subprocess.run(["ip", *arguments.split()], check=True, capture_output=True)

    with ExitStack() as stack:
        try:
            for name in names:
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
            ip(f"link add eth0 netns {names[0]} type veth peer name eth0 netns {names[1]}")
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces need Linux, root and iproute2")
        for number, name in enumerate(names, start=1):
            ip(f"-n {name} address add 192.0.2.{number}/24 broadcast + dev eth0")
            for change in ("link set lo up", "link set eth0 up", "route add default dev eth0"):
                ip(f"-n {name} {change}")

        def starter(name):
            def start(program, *arguments):
                path = shutil.which(program, path=os.fspath(Path(sys.executable).parent))
                command = ["ip", "netns", "exec", name, path, *arguments]
                pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
                process = stack.enter_context(subprocess.Popen(command, **pipes))
                stack.callback(process.kill)
                return process

            return start

        yield [starter(name) for name in names]


def wait_for(process, words):
    assert any(words in line for line in process.stderr)


def seen_from(machine):
    return machine("python", "-c", SCAN_SCRIPT).communicate(timeout=120)[0].split()


@pytest.mark.parametrize("network", [False, True])
def test_a_replay_reaches_another_machine_only_if_asked(machines, eeg, network):
    here, there = machines
    options = ["--name=eeg", "--loop", *["--network"] * network]
    wait_for(here("physioprior", "replay", eeg.write(Path("a.fif")), *options), "It starts once")
    assert seen_from(there) == ["eeg", "eeg-markers", "port"] * network
    assert seen_from(here)[:2] == ["eeg", "eeg-markers"]


def test_a_stream_hears_another_machine_and_keeps_its_decisions_here(machines, eeg):
    here, there = machines
    file = eeg.write(Path("a.fif"))
    run(f"calibrate {file} --model hands --events T1=left,T2=right --tmax 2 --folds 0", "pa_tcnet")
    there("physioprior", "replay", file, "--name=eeg", "--loop", "--network")
    stream = here("pa-tcnet", "stream", "--model=mine.safetensors", "--name=eeg", "--wait=90")
    assert [stream.stdout.readline().split(",")[0] for _ in range(2)] == ["time_s", "2.0"]
    assert seen_from(there) == ["eeg", "eeg-markers"]
    assert "eeg-decisions" in seen_from(here)


def test_a_system_that_cannot_keep_a_stream_private_publishes_none(eeg, monkeypatch):
    monkeypatch.setattr("physioprior.live.loopback.sys", type("Windows", (), {"platform": "win32"}))
    result = CliRunner().invoke(app, ["replay", str(eeg.write(Path("a.fif"))), "--name=eeg"])
    assert (result.exit_code, "--network" in result.stderr) == (2, True)
    run("calibrate a.fif --model hands --events T1=left,T2=right --folds 0", "pa_tcnet")
    stderr = run("stream --model mine.safetensors --name absent --wait 0", "pa_tcnet", 2).stderr
    assert "standard output only" in stderr
