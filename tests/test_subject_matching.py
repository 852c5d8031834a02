"""A model records its subjects and training, and is not applied to others as it is."""

import shlex
import warnings
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from commands import probabilities, run, table
from models import KINDS, KNOWN

from neurograph_tsc import NeuroGraphClassifier
from pa_tcnet import PATCNetClassifier
from physioprior.datasets.simulated import simulate_subject
from physioprior.signals.trials import concatenate_trials

EVENTS = "--events T1=left,T2=right"
FIT = f"{EVENTS} --tmax 2 --budget smoke --folds 0"


@pytest.fixture
def write(eeg):
    """Return a function that saves a recording, in which C3 may have another gain."""

    def save(name, seed, gain=1.0, cues=eeg.CUES):
        raw = eeg.raw(seed).apply_function(lambda volts: gain * volts, picks="C3")
        Path(name).parent.mkdir(exist_ok=True)
        raw.set_annotations(mne.Annotations(eeg.ONSETS[: len(cues)], 0, list(cues))).save(name)
        return name

    return save


def labels(result):
    return [row["label"] for row in table(result)]


@pytest.mark.parametrize(
    ("package", "command_line"),
    [
        ("pa_tcnet", f"fit sub-01_raw.fif sub-02_raw.fif --target sub-03_raw.fif {FIT}"),
        ("neurograph_tsc", f"fit sub-01_raw.fif sub-02_raw.fif {FIT}"),
        ("neurophysnet", f"fit sub-03_raw.fif {FIT}"),
        ("pa_tcnet", f"calibrate sub-03_raw.fif --model hands {EVENTS} --tmax 2 --folds 0"),
    ],
)
def test_someone_else_gets_a_calibration_or_the_command_for_one(write, package, command_line):
    for number in (1, 2, 3):
        write(f"sub-0{number}_raw.fif", number)
    run(f"{command_line} --out m", package)
    result = run(f"predict {write('sub-04_raw.fif', 4, gain=4)} --model m", package)
    assert "calibrated on 12 trials of this file, without their labels" in result.stderr
    run("calibrate sub-04_raw.fif --model m --unlabelled", package)
    by_hand = run("predict sub-04_raw.fif --model mine.safetensors", package)
    np.testing.assert_allclose(probabilities(result), probabilities(by_hand), atol=1e-5)
    assert "Note: sub-04" not in by_hand.stderr
    assert "calibrated on 12" in run("predict sub-04_raw.fif --model m --step 1", package).stderr

    for cues in ([], ["T1"] * 9 + ["T2"] * 3, ["T1", "T2"]):
        refused = run(
            f"predict {write(f'sub-05_{len(cues)}_raw.fif', 5, cues=cues)} --model m", package, 2
        )
        assert not refused.stdout
    command = (
        refused.stderr.rpartition(": ")[2].replace("CUE", "T").replace("FILE", "sub-04_raw.fif")
    )
    name, *words = shlex.split(command)
    assert "6 left, 6 right" in run(words, name.replace("-", "_")).stdout


def test_the_labels_of_someone_else_change_nothing(write, eeg):
    files = write("a_raw.fif", 1), write("b_raw.fif", 1, cues=eeg.CUES[::-1])
    first, second = (run(f"predict {file} --model hands {EVENTS}", "pa_tcnet") for file in files)
    assert "it was calibrated on" in first.stderr
    np.testing.assert_array_equal(probabilities(first), probabilities(second))


def test_a_stream_refuses_a_model_that_is_not_calibrated():
    stderr = run("stream --model hands --name none --wait 0", "pa_tcnet", 2).stderr
    assert "pa-tcnet calibrate FILE --events CUE1=left_hand,CUE2=right_hand --model hands" in stderr


@pytest.mark.parametrize(
    "command_line", [f"calibrate --model hands {EVENTS} --tmax 2", f"fit {FIT}"]
)
def test_a_folder_or_the_flag_names_the_subject(write, command_line):
    run(f"{command_line} {write('ann/1_raw.fif', 1)} --out mine.safetensors", "pa_tcnet")

    def notes(arguments):
        return run(f"predict {arguments} --model mine.safetensors", "pa_tcnet").stderr

    assert "Note: 2" not in notes(write("ann/2_raw.fif", 2))
    assert "not for subject bob" in notes(write("bob/1_raw.fif", 3))
    assert "Note: 1" not in notes("bob/1_raw.fif --subjects Ann")
    assert "do not tell whether" in notes(write("sub-07_raw.fif", 4))
    both = "ann/1_raw.fif bob/1_raw.fif --model mine.safetensors --out m"
    assert "--subjects" in run(f"calibrate {both}", "pa_tcnet", 2).stderr
    run(f"calibrate {both} --subjects ann --folds 0", "pa_tcnet")


def test_each_person_in_the_target_is_aligned_alone():
    people = [simulate_subject(name, 40) for name in "45"]
    gains = np.array([4 if name[-1] in "13" else 1 for name in people[1].ch_names])[:, None]

    def fitted(gain):
        target = concatenate_trials(
            [people[0], replace(people[1], signals=people[1].signals * gain)]
        )
        model = PATCNetClassifier.tuned(epochs=1, warmup_epochs=1)
        with warnings.catch_warnings(action="ignore"):
            return model.fit(KNOWN, KNOWN.labels, KNOWN.subjects, target.unlabelled()), target

    (plain, _), (model, target) = fitted(1), fitted(gains)
    predicted = model.predict_proba(target)
    np.testing.assert_allclose(predicted[:40], plain.predict_proba(people[0]), atol=1e-4)
    assert 0.3 < np.mean(predicted[40:, 0] > 0.5) < 0.7
    model.save("m")
    np.testing.assert_allclose(
        PATCNetClassifier.load("m").predict_proba(target), predicted, atol=1e-6
    )
    with pytest.warns(UserWarning, match="not for subject 6"):
        model.predict(simulate_subject("6", 4))


@pytest.mark.parametrize("package", ["neurograph_tsc", "pa_tcnet"])
def test_a_file_of_one_class_is_never_a_person(package):
    for number in range(8):
        signals = np.random.default_rng(number).normal(0, 10, (3, 40 * 128))
        signals[0] += signals[1] * (number % 2)
        np.savez(f"{number}.npz", X=signals)
    fit = "fit 0.npz 1.npz 2.npz 3.npz --labels a,b,a,b --sfreq 128 --budget smoke --folds 0"
    run(f"{fit} --target 4.npz --target 5.npz", package)
    assert labels(run("predict 6.npz 7.npz --sfreq 128", package)) == ["a"] * 10 + ["b"] * 10
    for arguments, words in (
        (f"{fit} --target 4.npz", "would remove a class"),
        ("calibrate 4.npz --unlabelled --sfreq 128", "would remove a class"),
        (f"{fit} --target 4.npz --target 5.npz --subjects 1,2,3,4", "Each person has one class"),
    ):
        assert words in run(arguments, package, 2).stderr


def test_no_default_depends_on_the_rest_of_the_call():
    weights = {"neural_mass_weight": 0, "band_power_weight": 0}
    model = NeuroGraphClassifier(relative=True, epochs=1, **weights).fit(KNOWN, KNOWN.labels)
    new = simulate_subject("4", 20)
    left = new.labels == "left_hand"
    with warnings.catch_warnings(action="ignore"):
        alone, among = model.predict_proba(new[left]), model.predict_proba(new)[left]
    np.testing.assert_allclose(alone, among, atol=1e-5)


def test_unbalanced_trials_calibrate_nothing_without_labels(write):
    run(f"fit {write('a_raw.fif', 1)} {FIT}", "pa_tcnet")
    write("uneven_raw.fif", 2, cues=["T1"] * 9 + ["T2"] * 3)
    for arguments, counts in (
        ("calibrate a_raw.fif --unlabelled --events T1=left", "6 left, 0 right"),
        ("calibrate a_raw.fif --unlabelled --events T1=left --model hands", "0 right_hand"),
        ("calibrate uneven_raw.fif --unlabelled", "9 left, 3 right"),
        (f"fit a_raw.fif {FIT} --target uneven_raw.fif", "9 left, 3 right"),
    ):
        assert counts in run(arguments, "pa_tcnet", 2).stderr
    assert not Path("mine.safetensors").exists()


def test_each_use_of_a_smoke_model_says_so(write):
    run(f"fit {write('a_raw.fif', 1)} {FIT}")
    for arguments in (
        "predict a_raw.fif --report page.html",
        f"calibrate {write('b_raw.fif', 2)} --folds 0",
        "predict a_raw.fif --model mine.safetensors",
    ):
        assert "--budget smoke" in run(arguments).stderr
    assert "--budget smoke" in Path("page.html").read_text(encoding="utf-8")
    with pytest.warns(UserWarning, match="--budget smoke"):
        KINDS["neurograph_tsc"].load("mine.safetensors")
    run(f"fit a_raw.fif {FIT} --budget quick")
    assert "smoke" not in run("predict a_raw.fif").stderr


@pytest.mark.parametrize("package", ["pa_tcnet", "neurograph_tsc"])
@pytest.mark.parametrize("path", ["sub-JaneDoe_raw.fif", "JaneDoe/first_raw.fif"])
def test_a_model_file_holds_no_name(write, package, path):
    run(f"fit {write('sub-JohnRoe_raw.fif', 1)} --target {write(path, 2)} {FIT}", package)
    run(f"calibrate {path} --folds 0", package)
    run(f"fit {path} {FIT} --out alone.safetensors", package)
    for model in ("model", "mine", "alone"):
        content = Path(f"{model}.safetensors").read_bytes().lower()
        assert (b"janedoe" in content, b"johnroe" in content) == (False, False)
        stderr = run(f"predict {path} --model {model}.safetensors", package).stderr
        assert "calibrated on" not in stderr
