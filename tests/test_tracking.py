"""Signal quality, drift, withheld decisions and rest, on a simulated session."""

import json
import re
import tracemalloc
from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
import onnxruntime
import pytest
import torch
from commands import probabilities, run, table
from typer.testing import CliRunner

from neurograph_tsc import NeuroGraphClassifier
from pa_tcnet import PATCNetClassifier
from physioprior import InputError, Tracker, Trials
from physioprior.cli.main import app
from physioprior.cli.report.erd import Desynchronisation, log_band_powers
from physioprior.models.model_file import ModelFile
from physioprior.signals.positions import standard_positions
from physioprior.signals.processing.quality import Fault, SignalQuality

NAMES, RATE = ["Fp1", "Fp2", "C3", "Cz", "C4", "Pz", "O1", "O2"], 128
C3, C4, O1 = map(NAMES.index, ("C3", "C4", "O1"))
HANDS = np.tile(["left", "right", "right", "left"], 8)
MODEL = "--model mine.safetensors"


def session(labels, seed):
    """Trials of 4 s: a correlated 1/f background, and a mu rhythm that each hand weakens."""
    rng, freqs = np.random.default_rng(seed), np.fft.rfftfreq(4 * RATE, 1 / RATE)

    def noise(n_channels, spectrum):
        x = np.fft.irfft(
            np.fft.rfft(rng.normal(size=(len(labels), n_channels, 4 * RATE))) * spectrum
        )
        return x / x.std()

    positions = np.array([standard_positions()[name] for name in NAMES])
    correlation = np.exp(-np.linalg.norm(positions[:, None] - positions, axis=2) / 0.2)
    signals = 15 * np.linalg.cholesky(correlation) @ noise(len(NAMES), 1 / np.maximum(freqs, 3))
    is_weakened = np.array([np.equal(labels, "right"), np.equal(labels, "left")]).T
    levels = np.where(is_weakened, 3, 6) + 3 * np.equal(labels, "rest")[:, None]
    signals[:, [C3, C4]] += levels[..., None] * noise(2, np.abs(freqs - 11) < 2)
    return Trials(signals, RATE, NAMES, labels=labels)


FIRST, LATER = session(HANDS[:20], 0), session(HANDS, 1)
WITH_REST = np.tile(["rest", "left", "rest", "right"], 12)
WHITE = np.random.default_rng(2).normal(size=LATER.shape)


@cache
def calibrated():
    return PATCNetClassifier.pretrained().calibrate(FIRST, FIRST.labels)


def changed(channel, values, start=0, trials=LATER):
    signals = trials.signals.copy()
    signals[start:, channel] = np.broadcast_to(values, signals[:, channel].shape)[start:]
    return replace(trials, signals=signals)


def accuracy(trials, **settings):
    return np.mean(Tracker(calibrated(), **settings).decode(trials).labels == trials.labels)


def write(name, trials, has_cues=True):
    raw = mne.io.RawArray(1e-6 * np.hstack(trials.signals), mne.create_info(NAMES, RATE, "eeg"))
    if has_cues:
        raw.set_annotations(mne.Annotations(4 * np.arange(len(trials)), 0, trials.labels))
    raw.save(f"{name}_raw.fif", overwrite=True, verbose="error")
    return f"{name}_raw.fif"


@pytest.fixture
def saved():
    run(
        f"calibrate {write('first', FIRST)} --model hands --events left,right --folds 0", "pa_tcnet"
    )


def predict(trials, flags="", has_cues=True):
    return run(f"predict {write('later', trials, has_cues)} {MODEL} {flags}", "pa_tcnet")


TIME = np.arange(4 * RATE) / RATE
X = LATER.signals[:, C3]


@pytest.mark.parametrize(
    ("values", "fault"),
    [
        (X + 500 * np.sin(2 * np.pi * 50 * TIME), Fault.OK),
        (X + 300 * np.exp(-(((TIME - 2) / 0.1) ** 2)), Fault.OK),
        (X + 4e4 + 500 * TIME, Fault.OK),
        (np.where(TIME < 1, 187500, X), Fault.FLAT),
        (np.clip(X + 200 * np.sin(2 * np.pi * 6 * TIME), -150, 150), Fault.RAILED),
        (0.3 * WHITE[:, 0], Fault.WEAK),
        (X + 100 * WHITE[:, 0], Fault.NOISY),
    ],
    ids=["mains", "blink", "offset", "flat", "railed", "weak", "noisy"],
)
def test_a_fault_is_found_on_its_electrode_alone(values, fault):
    faults = SignalQuality.measure(changed(C3, values).signals, RATE).faults
    assert (faults == np.where(np.arange(len(NAMES)) == C3, fault, Fault.OK)).all()


def test_inspect_gives_each_electrodes_measures_and_verdict():
    hum = 20 * np.sqrt(2) * np.sin(2 * np.pi * 50 * TIME)
    tone = 30 * np.sqrt(2) * np.sin(2 * np.pi * 10 * TIME)
    file = write("a", changed(C3, 1000, 8, changed(O1, tone + hum + 0.1 * WHITE[:, 0])))
    (summary,) = json.loads(CliRunner().invoke(app, ["inspect", file, "--json"]).stdout)
    quality = summary["quality"]
    assert {name for name in NAMES if quality[name]["verdict"] != "ok"} == {"C3"}
    assert (quality["C3"]["verdict"], quality["C3"]["flat"]) == ("flat", 0.75)
    assert (quality["O1"]["amplitude_uv"], quality["O1"]["mains_uv"]) == pytest.approx(
        (30, 20), 0.02
    )
    text = CliRunner().invoke(app, ["inspect", file]).stdout
    assert ("C3 is flat" in text, "cap is on" in text) == (True, False)
    noise = write("b", replace(LATER, signals=10 * WHITE))
    assert "cap is on" in CliRunner().invoke(app, ["inspect", noise]).stdout
    for name, is_noted in ((file, False), (noise, True)):
        notes = run(f"calibrate {name} --model hands --folds 0", "pa_tcnet").stderr
        assert ("cap was on" in notes) == is_noted


def test_static_gives_predict_proba_and_tracking_changes_no_model():
    expected = calibrated().predict_proba(faulty := changed(C3, 0.6 * X))
    Tracker(calibrated()).decode(faulty)
    static = Tracker(calibrated(), static=True).decode(faulty)
    np.testing.assert_allclose(static.probabilities, expected, atol=1e-6)


@pytest.mark.parametrize(("gain", "start"), [(0.6, 0), (1.6, 0), (0.6, 12)])
def test_a_change_of_gain_is_followed(gain, start):
    faulty, tracker = changed(C3, gain * X, start), Tracker(calibrated())
    is_right = tracker.decode(faulty).labels == HANDS
    assert is_right[start + 3 :].mean() > 0.9
    assert accuracy(faulty[start:], static=True) < 0.7
    assert tracker.gains == pytest.approx(dict.fromkeys(NAMES, 1) | {"C3": gain}, rel=0.1)


@pytest.mark.parametrize("hand", ["left", "right"])
def test_a_session_of_one_hand_is_not_centred_away(hand):
    assert accuracy(session(np.full(60, hand), 3)) > 0.9


def test_a_class_that_changes_every_band_is_not_taken_for_drift():
    def loud_when_right(trials):
        return changed(
            C3,
            trials.signals[:, C3] * np.where(trials.labels == "right", 2.5, 1)[:, None],
            0,
            trials,
        )

    first = loud_when_right(FIRST)
    tracker = Tracker(PATCNetClassifier.pretrained().calibrate(first, first.labels))
    assert set(tracker.decode(loud_when_right(session(np.full(30, "right"), 3))).labels) == {
        "right"
    }


@pytest.mark.parametrize(("values", "fault"), [(0, "flat"), (300 * WHITE[:, 0], "noisy")])
def test_it_goes_on_without_an_electrode_unless_the_model_needs_it(values, fault):
    spare, needed = (Tracker(calibrated()).decode(changed(row, values, 8)) for row in (O1, C3))
    assert np.mean(spare.labels == HANDS) > 0.9
    assert spare.faults == [{}] * 8 + [{"O1": fault}] * 24
    assert needed.reasons == [""] * 8 + [f"C3 is {fault}"] * 24
    assert set(needed.labels[8:]) == {"none"}
    assert np.isnan(needed.probabilities[8:]).all()


def test_a_little_noise_is_a_fault_only_on_an_electrode_that_the_model_needs():
    needed, spare = (
        Tracker(calibrated()).decode(changed(row, LATER.signals[:, row] + level * WHITE[:, 0]))
        for row, level in ((C3, 21), (O1, 12))
    )
    assert needed.reasons.count("C3 is noisy") > 24
    assert spare.faults.count({}) > 24


def test_a_filled_in_electrode_keeps_its_power():
    is_bad, rng = np.arange(len(NAMES)) == C3, np.random.default_rng(0)
    filled = calibrated()._reference.fill_in(changed(C3, 0).signals, RATE, is_bad, rng)
    before, after = (SignalQuality.measure(x, RATE).spectra for x in (LATER.signals, filled))
    for band in ((2, 7), (7, 14), (14, 30)):
        expected = before.density(*band)[:, C3].mean()
        assert after.density(*band)[:, C3].mean() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("kind", ["white", "quiet", "added", "unrelated"])
def test_with_the_cap_off_nothing_is_decided(kind):
    rows = (np.arange(len(LATER))[:, None] + np.arange(len(NAMES))) % len(LATER)
    signals = {
        "white": 15 * WHITE,
        "quiet": WHITE,
        "added": LATER.signals + 50 * WHITE,
        "unrelated": LATER.signals[rows, np.arange(len(NAMES))],  # with the spectrum of EEG
    }[kind]
    assert set(Tracker(calibrated()).decode(replace(LATER, signals=signals)).labels) == {"none"}


def test_two_calibration_trials_do_not_make_good_signals_look_bad():
    model = PATCNetClassifier.pretrained().calibrate(FIRST[:2].crop(0, RATE), FIRST.labels[:2])
    assert np.mean(Tracker(model).decode(LATER.crop(0, RATE)).labels == "none") < 0.1


def test_a_decision_depends_on_no_later_sample_and_not_on_the_batches():
    faulty = changed(O1, 0, 5, changed(C3, 0.7 * X))
    whole, tracker = Tracker(calibrated(), 2).decode(faulty).probabilities, Tracker(calibrated(), 2)
    singly = np.concatenate([tracker.decode(faulty[row]).probabilities for row in range(32)])
    np.testing.assert_allclose(singly, whole, atol=1e-5)
    other = Tracker(calibrated(), 2).decode(changed(C4, 2 * X, 20, faulty)).probabilities
    np.testing.assert_allclose(other[:20], whole[:20], atol=1e-5)
    assert not np.allclose(other[20:], whole[20:], atol=0.01)


def test_a_tracker_holds_no_more_as_a_session_goes_on():
    tracker, held = Tracker(calibrated()), []
    tracemalloc.start()
    for _ in range(8):
        tracker.decode(LATER)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[2] + 30_000  # keeping each window's gains would take 50,000 bytes


def test_a_hand_is_named_only_once_it_has_passed_the_threshold_for_the_dwell_time():
    model = PATCNetClassifier.pretrained().calibrate(trials := session(WITH_REST, 0), trials.labels)
    labels = np.repeat(["left", "rest", "right", "left"], [4, 2, 2, 3])
    later = session(labels, 5)
    assert Tracker(model).decode(later).labels.tolist() == labels.tolist()
    expected = np.where(np.isin(range(11), [0, 1, 6, 7, 8, 9]), "none", labels)
    assert Tracker(model, 0.5, dwell=1).decode(later).labels.tolist() == expected.tolist()
    assert set(Tracker(model, threshold=1).decode(later).labels) == {"rest", "none"}


def test_by_default_sliding_windows_name_no_hand_at_rest(saved):
    def share_of_hands(labels, flags=""):
        rows = table(predict(session(labels, 4), f"--step 0.5 {flags}"))
        return np.mean([row["label"] != "none" for row in rows])

    rest, left = np.full(15, "rest"), np.full(15, "left")
    assert share_of_hands(rest) < 0.03
    assert share_of_hands(left) > 0.4
    assert share_of_hands(left, "--threshold 0.8") > 0.3
    assert share_of_hands(rest, "--threshold 0") == share_of_hands(rest, "--static") == 1


@pytest.mark.parametrize("events", ["rest,left,right", "rest=Rest,right=move"])
def test_rest_is_a_class_beside_both_hands_or_one(events):
    first, later = (session(WITH_REST, seed) for seed in (0, 1))
    run(f"calibrate {write('first', first)} --model hands --events {events} --folds 2", "pa_tcnet")
    result = predict(later, "--static")
    assert float(re.search(r"Accuracy ([\d.]+)%", result.stderr)[1]) > 90
    assert probabilities(result).shape == ((48, 3) if "left" in events else (36, 2))
    run(f"export {MODEL}", "pa_tcnet")
    signals = later.signals[(later.labels != "left") | ("left" in events)]
    (graph,) = onnxruntime.InferenceSession("model.onnx").run(None, {"eeg": signals})
    np.testing.assert_allclose(graph, probabilities(result), atol=1e-3)


def test_rest_leaves_the_hands_as_they_are_and_reads_no_occipital_channel():
    trials, start = session(WITH_REST, 0), PATCNetClassifier.pretrained()
    model, hands = start.calibrate(trials, trials.labels), trials[trials.labels != "rest"]
    assert model.classes_.tolist() == ["left", "rest", "right"]
    found, louder = (model.predict_proba(x) for x in (LATER, changed(O1, 3 * LATER.signals[:, O1])))
    np.testing.assert_allclose(found[:, 1], louder[:, 1], atol=1e-6)
    two = model.calibrate(hands, hands.labels)
    assert two.classes_.tolist() == ["left", "right"]
    np.testing.assert_allclose(
        found[:, 0] / (1 - found[:, 1]), two.predict_proba(LATER)[:, 0], atol=0.1
    )
    with pytest.raises(InputError, match="Give rest and one other class"):
        start.calibrate(trials, np.where(trials.labels == "left", "feet", trials.labels))


@pytest.mark.parametrize(
    ("trials", "flags", "words"),
    [
        (LATER, "", "clearly above chance. None is withheld."),
        (changed(C3, 0, 8), "", r"unusable, mostly since C3 is flat. Withheld: 24 of 32 \(75%\)"),
        (changed(C3, 0, 8), "--static", "Do not rely.*--static decides despite that"),
        (changed(C3, 0.4 * X), "--static", "stuck on one class: 32 of 32 decisions are right"),
        (replace(LATER, labels=np.roll(HANDS, 2)), "", "sides look reversed"),
        (replace(LATER, labels=np.sort(HANDS)), "", "probabilities are too high"),
        (session(np.full(12, "left"), 3), "", "No problem was found"),
    ],
    ids=["clean", "dead", "static", "stuck", "reversed", "overconfident", "one hand"],
)
def test_predict_and_its_report_give_a_verdict(saved, trials, flags, words):
    result = predict(trials, f"{flags} --report page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert re.search(words, result.stderr), result.stderr
    assert re.search(words, page)
    assert ("#0b6e4f" in re.search(r"\.verdict.*", page)[0]) == (trials is LATER)
    assert ('alt="Signal quality over time"' in page) == ("flat in 24 of 32" in result.stderr)


def test_a_withheld_decision_has_the_label_none_and_empty_probabilities(saved):
    assert predict(changed(C3, 0, 8)).stdout.splitlines()[-1] == "later_raw.fif,124.0,none,,"
    for flags in ("--dwell 1", "--threshold 2", "--step 1 --dwell -1"):
        assert (
            flags.split()[-2] in run(f"predict later_raw.fif {MODEL} {flags}", "pa_tcnet", 2).stderr
        )


def test_fit_and_calibrate_leave_out_a_bad_electrode_or_its_trials():
    flags = "--events left,right --folds 0"
    often, seldom = (write(f"from{n}", changed(C3, 1000, n)) for n in (8, 28))
    result = run(f"fit {often} {flags} --budget smoke")
    assert "C3 is flat in 24 of 32 trials. Left out C3." in result.stderr
    assert "32 trials of 4 s, 7 channels" in result.stdout
    assert "28 trials of 4 s, 8 channels" in run(f"fit {seldom} {flags} --budget smoke").stdout
    assert (
        "8 trials of 4 s, 8 channels"
        in run(f"calibrate {often} --model hands {flags}", "pa_tcnet").stdout
    )
    refusal = run(f"calibrate {often} --model hands --unlabelled", "pa_tcnet", 2).stderr
    assert "C3 is flat in 24 of 32 trials, so too few" in refusal
    result = run(f"predict {often} --model hands", "pa_tcnet")
    assert {row["label"] for row in table(result)} == {"none"}
    assert "C3 is flat in 24 of 32 trials" in result.stderr


def test_fit_lowers_probabilities_that_cross_validation_finds_too_high(monkeypatch):
    logits = NeuroGraphClassifier._logits_from_signals
    monkeypatch.setattr(NeuroGraphClassifier, "_logits_from_signals", lambda *a: 20 * logits(*a))
    file, models = write("a", replace(LATER, labels=np.tile(["a", "b"], 16))), []
    for folds in (0, 4):
        run(f"fit {file} --budget smoke --folds {folds}")
        with pytest.warns(UserWarning, match="smoke"):
            models.append(NeuroGraphClassifier.load("model.safetensors"))
    before, after = (model.predict_proba(FIRST) for model in models)
    assert after.max(axis=1).mean() < before.max(axis=1).mean() - 0.15
    assert (before.argmax(axis=1) == after.argmax(axis=1)).all()
    monkeypatch.undo()
    graph = models[1].to_module()(torch.from_numpy(FIRST.signals))
    np.testing.assert_allclose(graph, models[1].predict_proba(FIRST), atol=1e-4)


def test_a_bad_electrode_does_not_spoil_the_map_of_desynchronisation():
    faults, masks = [{"O1": "noisy"}] * len(LATER), {hand: hand == HANDS for hand in set(HANDS)}
    noisy = changed(O1, 300 * WHITE[:, 0])
    found, expected = (
        Desynchronisation.from_powers(trials, log_band_powers(trials, faults=faults), masks, None)
        for trials in (noisy, LATER.pick([name for name in NAMES if name != "O1"] + ["O1"]))
    )
    assert found.ch_names == expected.ch_names == [name for name in NAMES if name != "O1"]
    np.testing.assert_allclose(found.changes["left"], expected.changes["left"], atol=1e-2)


def test_a_model_file_without_a_reference_still_withholds_for_a_dead_electrode(saved):
    expected = probabilities(predict(LATER, "--static"))
    file = ModelFile.read("mine.safetensors")
    file.arrays = {k: v for k, v in file.arrays.items() if not k.startswith(("reference", "rest"))}
    file.write("mine.safetensors")
    result = predict(changed(O1, 0, 8))
    np.testing.assert_allclose(probabilities(result)[:8], expected[:8], atol=1e-6)
    assert np.isnan(probabilities(result)[8:]).all()
    assert "earlier release" in result.stderr


def test_the_manuals_example_runs(manual_example):
    assert set(manual_example("decisions.md")["decisions"].labels) == {"left_hand", "right_hand"}
