"""The table ``controls``."""

import csv
from pathlib import Path

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

from pa_tcnet.cli import app as pa_tcnet
from physioprior import load_dataset
from physioprior.studies.baselines.controls import ERDPatternClassifier

NAMES = ["F7", "F8", "C3", "Cz", "C4"]
CONTROLS = ("eyes-only", "above-40hz", "before-cue", "erd-pattern")


def run(arguments, app=pa_tcnet, status=0):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == status, (result.output, result.exception)
    return result


def write(name, seed, leak=None):
    """40 trials in noise, of which the one control ``leak`` can tell the class."""
    rng, seconds = np.random.default_rng(seed), np.arange(256) / 128
    signals, classes = rng.normal(0, 10, (len(NAMES), 205 * 128)), rng.permutation(40) % 2
    onsets = 3 + 5 * np.arange(40)
    for start, right in zip(onsets * 128, classes, strict=True):
        trial, before = signals[:, start : start + 256], signals[:, start - 256 : start]
        if leak == "eyes-only":
            trial[:2] += (2 * right - 1) * np.array([[-30], [30]]) * (seconds > 0.4)
        elif leak == "before-cue":
            before[3] += (2 * right - 1) * 20 * np.sin(np.pi * seconds)
        elif leak:
            hertz = 50 if leak == "above-40hz" else 11
            trial[2 + 2 * right] += 20 * np.hanning(256) * np.sin(2 * np.pi * hertz * seconds)
    raw = mne.io.RawArray(1e-6 * signals, mne.create_info(NAMES, 128, "eeg"), verbose=0)
    raw.set_annotations(mne.Annotations(onsets, 0, np.array(["T1", "T2"])[classes]))
    raw.save(name, verbose="error")


def accuracies():
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    models = dict.fromkeys(row["model"] for row in rows)
    return {m: np.mean([float(r["accuracy"]) for r in rows if r["model"] == m]) for m in models}


@pytest.mark.parametrize("leak", CONTROLS)
def test_each_control_finds_its_own_leak_and_no_other(leak):
    Path("data").mkdir()
    for subject in (1, 2, 3):
        write(f"data/sub-{subject}_raw.fif", subject, leak)
    data = "--dataset files --data data --events T1=left,T2=right --tmax 2"
    result = run(
        f"reproduce {data} --table controls --models {','.join(CONTROLS)} --jobs 1 --out out"
    )
    found = accuracies()
    assert found.pop(leak) > 0.95
    assert max(found.values()) < 0.65
    if leak != "erd-pattern":
        assert f"task: {leak} at" in " ".join(result.stdout.split())


def test_a_control_that_the_data_do_not_suit_is_left_out_unless_it_was_named(eeg):
    Path("data").mkdir()
    for subject in (1, 2):
        epochs = (
            eeg.epochs()
            .pick(["C3", "Cz", "C4"])
            .apply_function(
                lambda x, s=subject: (
                    np.roll(x, 9 * s) * np.random.default_rng(s).normal(1, 1, x.shape)
                )
            )
        )
        epochs.resample(64).save(f"data/sub-{subject}_epo.fif")
    command = (
        "reproduce --dataset files --data data --table controls --budget smoke --jobs 1 --out out"
    )
    notes = run(command).stderr
    assert all(f"{name} is left out" in notes for name in CONTROLS)
    assert list(accuracies()) == ["pa-tcnet-tuned", "pa-tcnet-tuned-readout"]
    assert "eyes-only cannot run" in run(f"{command} --models eyes-only", status=2).stderr


def test_the_erd_pattern_reads_no_label():
    data = load_dataset("simulated", subjects=[1, 2, 3])
    known, new = data[:32], data[32:]
    true, reversed_ = (
        ERDPatternClassifier().fit(known, labels, new.unlabelled()).predict(new)
        for labels in (known.labels, known.labels[::-1])
    )
    assert true.tolist() == reversed_.tolist()
    assert np.mean(true == new.labels) > 0.7


@pytest.mark.realdata
def test_physionets_controls(real_data):
    data = f"--dataset physionet-mi --data {real_data('eegmmidb')}"
    run(f"reproduce {data} --table controls --models eyes-only,erd-pattern --jobs 1 --out out")
    found = accuracies()
    assert found["eyes-only"] >= 0.78
    assert found["erd-pattern"] >= 0.63
