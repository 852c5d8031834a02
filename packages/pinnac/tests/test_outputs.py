"""The summary, the intervals and the other outputs of ``pinnac predict``."""

import json
from pathlib import Path

import hearts
import numpy as np
import pandas as pd
import pytest
import wfdb
from hearts import SFREQ
from typer.testing import CliRunner

from physioprior.signals.ecg import AAMI
from pinnac import PINNACClassifier, analyse
from pinnac.cli import app
from pinnac.ecg.beat_windows import extract_beats
from pinnac.ecg.detection import detection_from_annotations
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks import SHIPPED_WEIGHTS, load_networks

ECTOPIC, _ = hearts.spelt("N" * 60 + "VV" + "N" * 60 + "S" + "N" * 60)
EVENTFUL = np.r_[ECTOPIC, hearts.fibrillation(60), hearts.flutter(15), np.zeros(5 * SFREQ), ECTOPIC]


def predict(arguments, status=0, **signals):
    for name, signal in signals.items():
        np.savetxt(f"{name}.txt", signal, "%.3f", header=f"fs = {SFREQ}")
    result = CliRunner().invoke(app, f"predict {arguments}")
    assert result.exit_code == status, (result.output, result.exception)
    return result


def test_the_summary_and_the_intervals_are_what_analyse_finds():
    options = "--summary summary.json --rr rr.csv --out beats.csv"
    predict(f"a.txt absent.txt b.txt {options}", 2, a=ECTOPIC, b=EVENTFUL)
    first, second = json.loads(Path("summary.json").read_text())
    assert [first, second] == [analyse(name).summary() for name in ("a.txt", "b.txt")]
    assert [*first] == [
        *("file", "duration_s", "beats", "heart_rate", "rhythm", "episodes", "hrv", "hrv_withheld"),
        *("rhythm_reason", "leads"),
    ]
    assert first["beats"] == {"N": 180, "S": 1, "V": 2, "F": 0, "Q": 0}
    assert [*first["episodes"][0]] == ["kind", "onset_s", "duration_s"]
    assert second["episodes"][0]["kind"] == "fast-activity"

    intervals, beats = (pd.read_csv(name).groupby("file") for name in ("rr.csv", "beats.csv"))
    file_intervals = intervals.get_group("a.txt")
    np.testing.assert_allclose(
        file_intervals.rr_ms, 1000 * np.diff(beats.get_group("a.txt").onset_s), atol=0.2
    )
    assert file_intervals.rr_ms[file_intervals.normal == 1].std() == pytest.approx(
        first["hrv"]["sdnn_ms"], abs=0.01
    )
    assert intervals.get_group("b.txt").rr_ms.max() < 2000


@pytest.mark.parametrize("path", [None, SHIPPED_WEIGHTS])
def test_a_gpu_that_will_not_be_used_is_mentioned(path, monkeypatch):
    monkeypatch.setattr("physioprior.models.devices.resolve_device", lambda _: None)
    with pytest.warns(UserWarning, match="run on the CPU"):
        load_networks(path, "cuda")


def test_fast_activity_alone_gives_every_output():
    options = "--summary summary.json --rr rr.csv --report page.html --annotations marks"
    result = predict(f"a.txt {options}", a=hearts.flutter(12))
    assert (result.stdout.count("\n"), Path("rr.csv").read_text().count("\n")) == (1, 1)
    assert not set(wfdb.rdann("marks/a", "pinnac").symbol) & set(AAMI)
    assert "Large, fast activity" in Path("page.html").read_text(encoding="utf-8")
    assert "NaN" not in Path("summary.json").read_text()


@pytest.mark.parametrize("option", ["--summary", "--rr"])
def test_an_output_never_replaces_an_input(option):
    assert "would replace" in predict(f"a.txt {option} a.txt", 2, a=ECTOPIC).stderr


def test_a_released_model_labels_the_beats_and_the_shipped_one_tells_the_rhythm():
    path, signal = Path(__file__).with_name("format-1") / "mlp.safetensors", hearts.fibrillation(30)
    analysis = analyse(signal, SFREQ, model=path)
    lead = Lead("", np.float32(signal), SFREQ).preprocess(360, None)
    beats, _ = extract_beats(lead, detection_from_annotations(lead, analysis.onsets), 200)
    expected = PINNACClassifier.load(path).predict_proba(beats)
    np.testing.assert_allclose(analysis.probabilities, expected, atol=1e-4)
    assert analysis.rhythm == "af"
