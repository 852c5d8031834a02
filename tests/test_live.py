"""``stream`` and ``replay``, over real LSL outlets that ``conftest.py`` holds to the loopback."""

import re
import shlex
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
import uuid
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import devices
import mne
import numpy as np
import pylsl
import pytest
from commands import probabilities, run, table
from hypothesis import given
from hypothesis import strategies as st

from pa_tcnet import PATCNetClassifier
from physioprior.cli.commands import stream as stream_command
from physioprior.live.windows import CuedWindows, SlidingWindows

PACKAGES = ["pa_tcnet", "snn_mi", "neurophysnet", "neurograph_tsc"]
EVENTS = "--events T1=left,T2=right --tmax 2"
MODEL_FLAG = "--model mine.safetensors --threshold 0"
RATE = 128


@pytest.fixture
def name():
    return f"it's {uuid.uuid4().hex[:8]}"


@pytest.fixture(autouse=True)
def no_skipping(monkeypatch):
    """A busy test machine must not make a stream skip."""
    monkeypatch.setattr(stream_command, "_MAX_BACKLOG_SECONDS", 60)


@pytest.fixture
def calibrated(eeg):
    eeg.raw(1).save("first_raw.fif")
    eeg.raw().save("new_raw.fif")
    run(f"calibrate first_raw.fif --model hands {EVENTS} --folds 0", "pa_tcnet")


@contextmanager
def in_background(task, *arguments, **options):
    thread = threading.Thread(target=task, args=arguments, kwargs=options, daemon=True)
    thread.start()
    yield
    thread.join(60)
    assert not thread.is_alive()


@contextmanager
def replaying(file, name):
    command = [Path(sys.executable).with_name("physioprior"), "replay", file, "--name", name]
    with subprocess.Popen([*command, "--speed=40"], stderr=subprocess.DEVNULL) as process:
        try:
            yield
            assert process.wait(60) == 0
        finally:
            process.kill()


def stream(name, flags, package="pa_tcnet", status=0):
    return run(["stream", "--name", name, *f"{MODEL_FLAG} {flags}".split()], package, status)


def times(result):
    return [float(row["time_s"]) for row in table(result)]


def outlet(name, labels, rate=RATE, unit="microvolts", count=None):
    info = pylsl.StreamInfo(name, "EEG", count or len(labels), rate, "float32", "same device")
    if labels:
        info.set_channel_labels(list(labels))
        info.set_channel_units(unit)
    return pylsl.StreamOutlet(info)


def send(source, signals, rows=None, rate=RATE):
    """The samples ``rows`` of (channels, samples), each with its own time."""
    rows = np.arange(signals.shape[1]) if rows is None else rows
    assert source.wait_for_consumers(60)
    source.push_chunk(signals[:, rows].T, (1000 + rows / rate).tolist())


@pytest.mark.parametrize("package", PACKAGES)
def test_a_replayed_file_gets_what_predict_gives_on_the_same_windows(package, eeg, name):
    eeg.raw(1).save("first_raw.fif")
    run(f"fit first_raw.fif {EVENTS} --budget smoke --folds 0", package)
    run("calibrate first_raw.fif --folds 0", package)
    other = eeg.with_channels(eeg.raw(), EOG=("eog", np.ones(38 * RATE)))
    other.resample(250).reorder_channels(other.ch_names[::-1]).save("new_raw.fif")
    expected = run(f"predict new_raw.fif {MODEL_FLAG} --step 0.35", package)
    with replaying("new_raw.fif", name):
        result = stream(name, "--step 0.35 --seconds 38 --wait 90", package)
    assert list(table(result)[0]) == ["time_s", "label", "p_left", "p_right"]
    np.testing.assert_allclose(probabilities(result), probabilities(expected), atol=1e-4)
    assert np.isfinite(probabilities(result)).mean() > 0.9
    onsets = np.array([float(row["onset_s"]) for row in table(expected)])
    np.testing.assert_allclose(times(result), onsets + 2, atol=1 / 250)
    assert "dropped" not in result.stderr


@pytest.mark.parametrize(("unit", "gain"), [("volts", 1e-6), ("", 1e-3), ("microvolts", 1e-6)])
def test_units_are_converted_and_channels_can_be_named(eeg, calibrated, name, unit, gain):
    expected = probabilities(run(f"predict new_raw.fif {MODEL_FLAG} --step 1", "pa_tcnet"))
    source = outlet(name, eeg.NAMES * bool(unit), unit=unit, count=7)
    naming = f"--montage {','.join(eeg.NAMES)}" * (not unit)
    with in_background(send, source, gain * eeg.microvolts()):
        result = stream(name, f"--step 1 --seconds 38 {naming}")
    np.testing.assert_allclose(probabilities(result), expected, atol=1e-4)
    assert ("by their size" in result.stderr) == (unit != "volts")


def test_it_reports_and_recovers_from_drops_nans_silence_and_overload(eeg, calibrated, name):
    expected = probabilities(run(f"predict new_raw.fif {MODEL_FLAG} --step 1 --static", "pa_tcnet"))
    signals, seconds = eeg.microvolts(), np.arange(38 * RATE) / RATE
    signals[2, 15 * RATE + 5] = np.nan
    signals[:, 20 * RATE : 22 * RATE] = 0
    signals[:, 28 * RATE : 29 * RATE] *= 1e6
    with in_background(
        send, outlet(name, eeg.NAMES), signals, np.flatnonzero((seconds < 6.5) | (seconds >= 8))
    ):
        result = stream(name, "--step 1 --seconds 38 --static")
    assert sorted(set(range(2, 39)) - set(times(result))) == [7, 8, 9]
    ends, found = np.array(times(result), int), probabilities(result)
    assert ends[np.isnan(found[:, 0])].tolist() == [16, 17, 22, 29, 30]
    is_whole = ~np.isin(ends, (16, 17, 21, 22, 23, 29, 30))
    np.testing.assert_allclose(found[is_whole], expected[ends[is_whole] - 2], atol=1e-4)
    for words in ("dropped 192 samples (1.5 s) at 6.5 s", "C3 is missing", "are flat", "are noisy"):
        assert words in result.stderr
    assert "29 decisions in 38.0 s of signal; 1 gap, 5 unusable windows" in result.stderr


def test_a_failing_electrode_and_the_default_threshold_give_what_predict_gives(
    eeg, calibrated, name
):
    signals = eeg.microvolts()
    signals[4] *= 0.6
    signals[0, 10 * RATE : 16 * RATE] = np.nan
    signals[2, 26 * RATE :] = 0
    mne.io.RawArray(1e-6 * signals, eeg.raw().info).save("bad_raw.fif")
    expected = run("predict bad_raw.fif --model mine.safetensors --step 0.5", "pa_tcnet")
    with replaying("bad_raw.fif", name):
        flags = "--model mine.safetensors --seconds 38 --wait 90"
        result = run(["stream", "--name", name, *flags.split()], "pa_tcnet")
    np.testing.assert_allclose(probabilities(result), probabilities(expected), atol=1e-4)
    labels = [row["label"] for row in table(result)]
    assert set(labels[:48]) > set(labels[50:]) == {"none"}
    assert all(words in result.stderr for words in ("since C3 is flat", "C4 × 0.", "unsure"))


def test_with_a_marker_stream_it_decides_once_after_each_cue(eeg, calibrated, name):
    expected = run(f"predict new_raw.fif {MODEL_FLAG}", "pa_tcnet")
    with replaying("new_raw.fif", name):
        result = stream(name, "--events T1,T2 --seconds 38 --wait 90")
    assert times(result) == (eeg.ONSETS + 2).tolist()
    np.testing.assert_allclose(probabilities(result), probabilities(expected), atol=1e-4)
    assert "No LSL stream of markers" in stream(name, "--markers x --wait 0", status=2).stderr
    assert "Give one" in stream(name, "--markers x --step 1", status=2).stderr


@given(st.integers(1, 300), st.integers(-50, 50), st.sampled_from([0, 400, 1500]))
def test_a_cue_gets_its_window_whenever_its_marker_comes_unless_it_spans_a_break(size, offset, at):
    rows, cues = np.delete(np.arange(1500), np.s_[700:750]), np.array([100, 130, 650, 1000, 1490])
    cutter, stamps = CuedWindows(100.0, 120, offset), 5 + rows / 100
    windows = slide(cutter, rows[rows < at], stamps[rows < at], size)[0]
    windows += cutter.add_cues(5 + cues / 100)
    windows += slide(cutter, rows[rows >= at], stamps[rows >= at], size)[0]
    starts = cues[[3] if at > 700 else [0, 1, 3]] + offset  # a break forgets what came before
    assert [w.values[0].tolist() for w in windows] == [[*range(s, s + 120)] for s in starts]
    assert [round(100 * w.end) for w in windows] == (starts + 120).tolist()
    assert cutter.n_missed == 4 - len(starts)


def test_it_follows_a_source_through_a_pause_and_a_restart_with_other_channels(
    eeg, calibrated, name, monkeypatch
):
    expected = probabilities(run(f"predict new_raw.fif {MODEL_FLAG} --step 1 --static", "pa_tcnet"))
    notes, signals = [], eeg.microvolts()
    monkeypatch.setattr(stream_command, "log", notes.append)

    def wait_for(words):
        deadline = time.monotonic() + 30
        while not any(words in note for note in notes) and time.monotonic() < deadline:
            time.sleep(0.02)

    def device():
        source = outlet(name, eeg.NAMES)
        send(source, signals, np.arange(5 * RATE))
        wait_for("has paused")
        send(source, signals, np.arange(5 * RATE, 10 * RATE))
        wait_for("resume at 6.0 s")
        time.sleep(0.5)
        del source
        wait_for("has closed")
        source = outlet(name, eeg.NAMES[::-1])
        send(source, signals[::-1])
        wait_for("decisions in")

    with in_background(device):
        result = stream(name, "--step 1 --seconds 38 --static")
    stderr = " ".join(notes)
    assert re.search("has paused.*resume at 6.0 s.*has closed.*Reconnected", stderr), stderr
    assert np.all(np.diff(times(result)) > 0)
    np.testing.assert_allclose(
        probabilities(result)[:12], np.r_[expected[:9], expected[:3]], atol=1e-4
    )


def test_a_backlog_is_reported_and_skipped(eeg, calibrated, name, monkeypatch):
    monkeypatch.setattr(stream_command, "_MAX_BACKLOG_SECONDS", 0)
    monkeypatch.setattr(stream_command, "_LATE_SECONDS", 0)
    with in_background(send, outlet(name, eeg.NAMES), eeg.microvolts()):
        result = stream(name, "--step 0.125 --seconds 38")
    skipped = int(re.search(r"(\d+) skipped windows", result.stderr)[1])
    assert (times(result)[-1], len(times(result)) + skipped) == (38, 289)
    assert all(words in result.stderr for words in ("Fell behind", "Running behind"))


def test_a_source_that_never_sends_ends_by_the_clock(eeg, calibrated, name):
    source = outlet(name, eeg.NAMES)
    stderr = stream(name, "--seconds 2").stderr
    del source
    assert all(words in stderr for words in ("has paused", "0 decisions in 0.0 s"))


def test_decisions_go_to_an_outlet_too(eeg, calibrated, name):
    source, received = outlet(name, eeg.NAMES), {}

    def feedback():
        (found,) = pylsl.resolve_bypred(f'name="{name}-decisions"', timeout=60)
        inlet = pylsl.StreamInlet(found)
        received["columns"] = inlet.info(10).get_channel_labels()
        inlet.open_stream(10)
        send(source, eeg.microvolts(), np.arange(6 * RATE))
        received["values"] = inlet.pull_chunk(30, 5)[0]
        send(source, eeg.microvolts(), np.arange(6 * RATE, 38 * RATE))

    with in_background(feedback):
        result = stream(name, "--step 1 --seconds 38")
    assert received["columns"] == ["p_left", "p_right"]
    np.testing.assert_allclose(received["values"], probabilities(result)[:5], atol=1e-6)


def test_a_stream_that_does_not_fit_gets_one_message(eeg, calibrated, name):
    sources = {
        "C3 are missing": [outlet(f"{name}0", [n for n in eeg.NAMES if n != "C3"])],
        "--montage": [outlet(f"{name}1", [], count=7)],
        "--sfreq": [outlet(f"{name}2", eeg.NAMES, rate=0)],
        "2 streams are named": [outlet(f"{name}3", eeg.NAMES) for _ in range(2)],
        f"{name}0": [],
    }
    for number, words in enumerate(sources):
        result = stream(f"{name}{number}", f"--wait {20 * bool(sources[words])}", status=2)
        assert (result.stderr.count("Error:"), words in result.stderr) == (1, True), result.stderr
        assert not result.stdout
    assert "at least 2" in stream(name, "--seconds 1", status=2).stderr


def test_replay_plays_epochs_with_their_markers(eeg, name):
    eeg.write(Path("trials.npz"))
    with replaying("trials.npz", name):
        marks, samples = (
            pylsl.StreamInlet(pylsl.resolve_bypred(f'name="{name}{end}"', timeout=90)[0])
            for end in ("-markers", "")
        )
        marks.open_stream(10)
        values, stamps = samples.pull_chunk(30, 24 * RATE, as_numpy=True)
        cues, onsets = marks.pull_chunk(30, 12)
    np.testing.assert_allclose(values.T, np.concatenate(eeg.trials(), axis=1), atol=1e-4)
    assert np.ravel(cues).tolist() == eeg.CUES
    np.testing.assert_allclose(onsets, stamps[:: 2 * RATE], atol=1e-6, rtol=0)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends Ctrl-C as a POSIX signal")
def test_the_manual_goes_from_a_headsets_file_to_live_decisions_and_ctrl_c(manual_example):
    for session in ("first", "later"):
        devices.openbci_gui(devices.eeg(trials=24)).rename(f"{session}.txt")
    text = (Path(__file__).parents[1] / "docs/new-person.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    lines = [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]
    lines = [[str(Path(sys.executable).with_name(first)), *rest] for first, *rest in lines]
    *offline, playing, decoding = lines
    assert [line[1] for line in lines] == ["inspect", "calibrate", "predict", "replay", "stream"]
    for line in offline:
        subprocess.run(line, check=True, capture_output=True)
    assert "Desynchronisation" in Path("later.html").read_text(encoding="utf-8")

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    running = [subprocess.Popen(line, preexec_fn=listen, **pipes) for line in (decoding, playing)]
    try:
        rows = [running[0].stdout.readline() for _ in range(3)]  # so each is flushed
        running[0].send_signal(signal.SIGSTOP)
        time.sleep(2.5)
        running[0].send_signal(signal.SIGCONT)
        rows += [running[0].stdout.readline() for _ in range(12)]
        for process in running:
            process.send_signal(signal.SIGINT)
        stderr = [process.communicate(timeout=60)[1] for process in running]
    finally:
        for process in running:
            process.kill()
    assert [row.split(",")[0] for row in rows[:3]] == ["time_s", "4.0", "4.2"], stderr
    assert [process.returncode for process in running] == [0, 0]
    assert re.search("Running behind.*decisions in", stderr[0], re.DOTALL), stderr
    assert "Traceback" not in "".join(stderr)
    assert isinstance(manual_example("new-person.md")["mine"], PATCNetClassifier)


def slide(slider, rows, stamps, size):
    """Each sample's value is its row."""
    results = [
        slider.feed(
            rows[None, start : start + size].astype(np.float32), stamps[start : start + size]
        )
        for start in range(0, len(rows), size)
    ]
    windows = [window for chunk_windows, _ in results for window in chunk_windows]
    return windows, [gap for _, gaps in results for gap in gaps]


@given(st.floats(0.001, 3), st.integers(1, 700), st.integers(1, 900), st.integers(0, 3))
def test_windows_lie_on_one_grid_and_never_span_a_break(step, size, at, breaks):
    rows = np.arange(1500)
    rows = rows[(rows < at) | (rows >= at + 37 * breaks)]
    windows, gaps = slide(SlidingWindows(1, 100.0, 120, step), rows, 5 + rows / 100, size)
    present = set(rows.tolist())
    starts = np.round(np.arange(1500) * max(100 * step, 1) / 100 * 100).astype(int)
    whole = [start for start in starts if present >= {*range(start, start + 120)}]
    assert [w.values[0].tolist() for w in windows] == [[*range(s, s + 120)] for s in whole]
    assert [round(100 * w.end) for w in windows] == [start + 120 for start in whole]
    np.testing.assert_allclose(gaps, [(at / 100, 0.37 * breaks)] * bool(breaks))


def test_jitter_is_no_loss_and_a_few_lost_samples_stop_nothing():
    rows = np.arange(5000)
    bursts = (rows // 25 * 25 + 25) / 100 + np.random.default_rng(0).uniform(0, 0.1, 200).repeat(25)
    windows, gaps = slide(SlidingWindows(1, 100.0, 100, 1), rows, bursts, 25)
    assert (len(windows), gaps) == (50, [])
    rows = np.delete(rows, [777, 778])
    windows, gaps = slide(SlidingWindows(1, 100.0, 100, 1), rows, rows / 100, 25)
    assert len(windows) == 49
    np.testing.assert_allclose(gaps, [(7.77, 0.02)])


def test_the_slider_holds_as_much_after_an_hour_as_after_a_minute():
    slider, second, held = SlidingWindows(8, 250.0, 1000, 0.5), np.ones((8, 250), np.float32), {}
    tracemalloc.start()
    for now in range(3601):
        slider.feed(second, now + np.arange(250) / 250)
        if now in (60, 3600):
            held[now] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held[3600] < held[60] + 20_000  # a minute of signal is 480,000 bytes
