"""``calibrate``, as a method and as a command, in the four EEG packages."""

import copy
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from commands import probabilities, run, table
from models import FIRST, KINDS, KNOWN, LATER, MODELS, PERSON, fitted
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from physioprior import InputError
from physioprior.datasets.simulated import simulate_subject

EVENTS = "--events T1=left,T2=right"


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(("package", "form"), MODELS)
def test_a_calibrated_model_predicts_each_trial_independently(package, form, labelled):
    base, trials = fitted(package, form), LATER[:12]
    with warnings.catch_warnings(action="ignore"):
        before = base.predict_proba(trials)
    with warnings.catch_warnings(action="error"):
        model = base.calibrate(FIRST, FIRST.labels if labelled else None)
        mixed = model.predict_proba(trials)
        alone = np.concatenate([model.predict_proba(trials[row]) for row in range(len(trials))])
        left = trials.labels == "left_hand"
        np.testing.assert_allclose(alone, mixed, atol=1e-5)
        np.testing.assert_allclose(model.predict_proba(trials[left]), mixed[left], atol=1e-5)
        model.save("mine.safetensors")
        for restored in (
            KINDS[package].load("mine.safetensors"),
            pickle.loads(pickle.dumps(model)),
        ):
            np.testing.assert_allclose(restored.predict_proba(trials), mixed, atol=1e-6)
    assert np.abs(mixed - before).max() > 1e-3
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(base.predict_proba(trials), before)


@pytest.mark.parametrize(("package", "form"), MODELS)
def test_a_second_calibration_forgets_the_first(package, form):
    base, other = fitted(package, form), simulate_subject("5")
    twice = base.calibrate(other, other.labels).calibrate(FIRST)
    once = base.calibrate(FIRST)
    np.testing.assert_allclose(twice.predict_proba(LATER), once.predict_proba(LATER), atol=1e-6)


@pytest.mark.parametrize("package", KINDS)
def test_without_labels_it_corrects_for_channel_gains(package):
    """Gains that differ between the hemispheres look like one hand throughout."""
    gains = np.array([3 if name[-1] in "13" else 1 for name in PERSON.ch_names])[:, None]
    first, later = (replace(trials, signals=trials.signals * gains) for trials in (FIRST, LATER))
    base = fitted(package, "tuned", epochs=5)
    model = base.calibrate(first)
    assert 0.3 < np.mean(model.predict(later) == "left_hand") < 0.7
    assert model.score(later, later.labels) > 0.62


def test_a_few_wrong_labels_do_little_harm_and_many_overrule_a_model():
    """As after a stroke, when the other hemisphere may take over."""
    base, person = fitted("pa_tcnet", "hands"), simulate_subject("3", 260)
    swapped = np.where(person.labels == "left_hand", "right_hand", "left_hand")

    def score(count, labels):
        model = base.calibrate(person[:count], labels[:count])
        return model.score(person[200:], labels[200:])

    assert score(10, person.labels) > 0.8
    assert score(10, np.r_[swapped[:2], person.labels[2:]]) > 0.8
    assert score(200, swapped) > 0.8


def test_labels_that_are_mostly_of_one_class_do_not_make_it_the_favourite():
    rows = np.r_[
        np.flatnonzero(FIRST.labels == "left_hand"), np.flatnonzero(FIRST.labels != "left_hand")[:5]
    ]
    model = fitted("pa_tcnet", "hands").calibrate(FIRST[rows], FIRST.labels[rows])
    assert 0.3 < np.mean(model.predict(LATER) == "left_hand") < 0.7


def test_the_classes_take_the_names_of_the_labels():
    base = fitted("neurophysnet", "tuned")
    names = np.where(FIRST.labels == "left_hand", "think left", "Right")
    model, plain = base.calibrate(FIRST, names), base.calibrate(FIRST, FIRST.labels)
    assert model.classes_.tolist() == ["think left", "Right"]
    np.testing.assert_array_equal(model.predict_proba(LATER), plain.predict_proba(LATER))


def test_what_cannot_calibrate_is_refused():
    base, labels = fitted("snn_mi", "tuned"), FIRST.labels
    left = labels == "left_hand"
    mistakes = {
        "no trial of right_hand": (FIRST[left], labels[left]),
        "does not know left_foot": (FIRST, np.where(left, "left_foot", labels)),
        "one hand twice": (FIRST, ["left", *labels[1:]]),
        "one entry for each": (FIRST, labels[1:]),
        "at least one of each": (FIRST[0],),
        "one at a time": (KNOWN,),
        "flat": (replace(FIRST, signals=0 * FIRST.signals),),
        "too short": (FIRST.crop(0, 128),),
    }
    for words, arguments in mistakes.items():
        with pytest.raises(InputError, match=words):
            base.calibrate(*arguments)
    with pytest.raises(NotFittedError):
        clone(base).calibrate(FIRST)


def test_a_model_says_when_it_lacks_its_calibration():
    for package, form in (
        ("pa_tcnet", "hands"),
        *(("neurograph_tsc", f) for f in ("tuned", "by-call")),
    ):
        with pytest.warns(UserWarning, match="Calibrate it"):
            fitted(package, form).predict(LATER)
    with pytest.warns(UserWarning, match="not for subject 1, 2, 3"):
        fitted("snn_mi", "tuned").calibrate(FIRST).predict(KNOWN)


def test_a_new_fit_drops_the_calibration():
    base = fitted("neurophysnet", "tuned")
    again = copy.deepcopy(base.calibrate(FIRST, FIRST.labels)).fit(KNOWN, KNOWN.labels)
    np.testing.assert_allclose(again.predict_proba(KNOWN), base.predict_proba(KNOWN), atol=1e-6)


@pytest.mark.parametrize("package", KINDS)
def test_the_models_of_the_first_release_calibrate(package):
    folder = Path(__file__).parents[1] / "packages" / package.replace("_", "-") / "tests/format-1"
    for path in sorted(folder.glob("*.safetensors")):
        base = KINDS[package].load(path)
        front_end, labels = base.front_end_, base.classes_.repeat(3)
        samples = round(front_end.n_times * front_end.sfreq / front_end.preprocessing.sfreq)
        X = np.random.default_rng(0).normal(0, 10, (len(labels), front_end.n_chans, samples))
        with warnings.catch_warnings(action="ignore"):
            model = base.calibrate(X, labels)
            np.testing.assert_allclose(
                model.predict_proba(X[:1]), model.predict_proba(X)[:1], atol=1e-5
            )


@pytest.mark.parametrize("package", KINDS)
def test_the_command_writes_a_model_with_the_window_of_its_base_model(package, eeg):
    for seed in range(3):
        eeg.raw(seed).save(f"{seed}_raw.fif")
    run(f"fit 0_raw.fif {EVENTS} --tmin 0.25 --tmax 2 --budget smoke --folds 0", package)
    base = Path("model.safetensors").read_bytes()
    output = run("calibrate 1_raw.fif --out mine.safetensors", package).stdout
    assert "12 trials of 1.75 s, 7 channels at 128 Hz: 6 left, 6 right" in output
    assert "Cross-validated accuracy" in output
    assert Path("model.safetensors").read_bytes() == base
    result = run("predict 2_raw.fif --model mine.safetensors", package)
    assert [row["label"] for row in table(result)] == ["left", "right"] * 6
    assert "Accuracy 100.0%, 12 of 12 trials" in result.stderr
    assert "learned from" not in result.stderr
    for seen in ("0_raw.fif", "1_raw.fif"):
        assert "too high" in run(f"predict {seen} --model mine.safetensors", package).stderr


def test_unlabelled_reads_no_class(eeg):
    eeg.raw(1).save("a_raw.fif")
    eeg.raw(1).set_annotations(mne.Annotations(eeg.ONSETS, 0, eeg.CUES[::-1])).save("b_raw.fif")
    results = {}
    for name in "ab":
        for flag in ("", "--unlabelled"):
            run(f"calibrate {name}_raw.fif --model hands {EVENTS} --tmax 2 {flag}", "pa_tcnet")
            results[name, flag] = probabilities(
                run("predict a_raw.fif --model mine.safetensors", "pa_tcnet")
            ).tolist()
    assert results["a", "--unlabelled"] == results["b", "--unlabelled"]
    assert results["a", ""] != results["b", ""]


def test_one_file_of_each_class_calibrates_with_labels_or_without(eeg):
    eeg.write_calm_and_busy(7)
    run("fit 0.npz 1.npz 2.npz 3.npz --labels calm,busy,calm,busy --sfreq 128 --budget smoke")
    for flag in ("--labels calm,busy", "--unlabelled"):
        run(f"calibrate 4.npz 5.npz {flag} --sfreq 128")
        rows = table(run("predict 6.npz --sfreq 128 --model mine.safetensors"))
        assert {row["label"] for row in rows} == {"calm"}


def test_a_montage_names_a_headsets_channels_and_is_remembered(eeg):
    numbered = {name: f"EXG Channel {row}" for row, name in enumerate(eeg.NAMES)}
    for seed in (1, 2):
        eeg.raw(seed).drop_channels("Cz").save(f"named{seed}_raw.fif")
        eeg.raw(seed).rename_channels(numbered).save(f"bare{seed}_raw.fif")
    results, base = [], f"--model hands {EVENTS} --tmax 2 --folds 0"
    for name, montage in (("named", ""), ("bare", "--montage fc3,FC4,C3,-,C4,CP3,CP4")):
        run(f"calibrate {name}1_raw.fif {base} {montage}", "pa_tcnet")
        results.append(run(f"predict {name}2_raw.fif --model mine.safetensors", "pa_tcnet"))
    np.testing.assert_allclose(*map(probabilities, results), atol=1e-6)
    assert "as in the calibration" in results[1].stderr
    for montage, words in (("", "--montage"), ("C3,C4", "2 names"), ("C3," * 7, "repeats")):
        flag = f"--montage {montage}" * bool(montage)
        assert words in run(f"calibrate bare1_raw.fif {base} {flag}", "pa_tcnet", 2).stderr


@pytest.mark.parametrize(("tmin", "samples", "seconds"), [(-1, 768, 4), (-1, 384, 2), (3, 512, 4)])
def test_the_shipped_model_reads_epochs_from_their_cue_or_their_start(tmin, samples, seconds):
    trials = simulate_subject("3", 8, samples / 128)
    info = mne.create_info(list(trials.ch_names), trials.sfreq, "eeg")
    events = np.c_[1000 * np.arange(1, 9), np.zeros(8, int), 1 + (trials.labels == "right_hand")]
    names = {"left_hand": 1, "right_hand": 2}
    mne.EpochsArray(1e-6 * trials.signals, info, events, tmin, names).save("a_epo.fif")
    output = run("calibrate a_epo.fif --model hands --folds 0", "pa_tcnet").stdout
    assert f"8 trials of {seconds} s" in output
    for model in ("hands", "mine.safetensors"):
        assert "of 8 trials" in run(f"predict a_epo.fif --model {model}", "pa_tcnet").stderr


def test_each_mistake_gets_one_message_and_changes_no_file(eeg):
    for name in ("new", "sub-01", "sub-02"):
        eeg.raw().save(f"{name}_raw.fif")
    eeg.raw(annotated=False).save("bare_raw.fif")
    eeg.raw().pick(["FC3", "C3", "Cz"]).save("left_raw.fif")
    run(f"fit new_raw.fif {EVENTS} --tmax 2 --budget smoke --folds 0", "pa_tcnet")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    mistakes = {
        "bare_raw.fif": "--unlabelled",
        "new_raw.fif --model hands": "the file has T1 (6), T2 (6)",
        "new_raw.fif --events T1=left": "no trial of right",
        "new_raw.fif --events T1=left,T2=feet": "does not know feet",
        f"left_raw.fif --model hands {EVENTS}": "over each motor area",
        "left_raw.fif": "are missing",
        "sub-01_raw.fif sub-02_raw.fif": "one at a time",
        "new_raw.fif --out model.safetensors": "would replace an input",
        "new_raw.fif --tmax 3": "too long",
        "new_raw.fif --channels C3,C4": "channels are fixed",
        "new_raw.fif --labels left --unlabelled": "Give one",
        "new_raw.fif --model feet": "no model file",
    }
    for arguments, words in mistakes.items():
        errors = run(f"calibrate {arguments}", "pa_tcnet", 2).stderr
        assert (errors.count("Error:"), words in errors) == (1, True), (arguments, errors)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
