"""The cross-validated score of ``fit`` and ``calibrate`` is not optimistic."""

import re
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from commands import run
from scipy import signal

from neurograph_tsc import NeuroGraphClassifier
from physioprior import read_trials

NAMES, RATE = ["F7", "F8", "T7", "C3", "Cz", "C4", "T8"], 128
SMOKE = "--tmax 2 --budget smoke"
FIT = f"--events T1=left,T2=right {SMOKE}"
BETTER = "better than chance"


def write(name, seed, classes=(), source=None, person=None, every=3.0, drift=0.0):
    """Trials of 2 s in noise, whose class only ``source`` gives away. Each ``person`` mixes the
    channels in their own way, and with ``drift`` that mixing changes over time.
    """
    rng, time = np.random.default_rng(seed), np.arange(2 * RATE) / RATE
    onsets = 1 + every * np.arange(len(classes))
    seconds = every * len(classes) + 4 if len(classes) else 24
    signals = rng.normal(0, 10, (len(NAMES), round(seconds * RATE)))
    for start, right in zip((onsets * RATE).astype(int), classes, strict=True):
        trial = signals[:, start : start + 2 * RATE]
        if source == "brain":
            trial[3 + 2 * right] += 20 * np.sin(2 * np.pi * 11 * time + rng.uniform(0, 7))
        elif source == "eyes":  # a glance, and the spike of each saccade
            trial[:2] += (2 * right - 1) * np.array([[-30], [30]]) * (time > 0.4)
            trial[right] += rng.normal(0, 15, len(time))
        elif source == "muscle":
            high_pass = signal.butter(2, 20, "high", fs=RATE, output="sos")
            trial[2 + 4 * right] += signal.sosfilt(high_pass, rng.normal(0, 40, len(time)))
    if person is not None:
        signals += 0.4 * np.random.default_rng(person).normal(size=(7, 7)) @ signals
    signals[3] += drift * np.linspace(-1, 1, signals.shape[1]) * signals[5]
    raw = mne.io.RawArray(1e-6 * signals, mne.create_info(NAMES, RATE, "eeg"), verbose=0)
    raw.set_annotations(mne.Annotations(onsets, 0, [f"T{1 + right}" for right in classes]))
    Path(name).parent.mkdir(exist_ok=True)
    raw.save(name, verbose="error")
    return name


def shuffled(count, seed=0):
    return np.random.default_rng(seed).permutation(count) % 2


def accuracy(output):
    return float(re.search(r"accuracy: ([\d.]+)%", output)[1])


def interval(output):
    return [int(bound) for bound in re.search(r"(\d+)% to (\d+)%", output).groups()]


@pytest.mark.parametrize(
    "pattern", ["P0{}_run{}_raw.fif", "A0{}T_{}_raw.fif", "name{}/{}_raw.fif", "{}{}_raw.fif"]
)
def test_arbitrary_groups_of_subjects_score_at_chance(pattern):
    people = np.repeat(range(6), 2)
    files = [write(pattern.format(p, n), n, person=p) for n, p in enumerate(people)]
    labels = ",".join("ab"[person % 2] for person in people)
    stated = f"--subjects {','.join(map(str, people))}" * pattern.startswith("{")
    output = run(f"fit {' '.join(files)} --labels {labels} {SMOKE} {stated}").stdout
    assert "3 folds of whole people" in output
    assert output.split("People: ")[1].split("\n")[0].count("(") == 6
    assert "Too few people to tell: there are 6" in output
    assert accuracy(output) < 85


def test_a_class_of_one_file_or_one_person_gets_no_score():
    files = [write(f"sub-{n // 2}_{n}_raw.fif", n, person=n) for n in range(4)]
    for arguments, cause in (
        (f"fit {files[0]} {files[1]} --labels a,b {SMOKE}", "has one file"),
        (f"calibrate {files[2]} {files[3]} --labels a,b", "has one file"),
        (f"fit {' '.join(files)} --labels a,a,b,b {SMOKE}", "only one person"),
    ):
        output = run(arguments).stdout
        assert (cause in output, "%" in output) == (True, False), output


def test_a_copy_counts_once_in_any_format():
    write("a_raw.fif", 0, shuffled(30))
    mne.io.read_raw("a_raw.fif").export("b.edf", verbose="error")
    alone, twice = (run(f"fit a_raw.fif {copy} {FIT}") for copy in ("", "b.edf"))
    assert "Left out 30 trials as copies" in twice.stderr
    assert twice.stdout.partition("Fitting")[2] == alone.stdout.partition("Fitting")[2]
    assert BETTER not in twice.stdout


def test_calibrate_counts_a_copy_once():
    shutil.copy(write("a_raw.fif", 0, shuffled(30)), "b_raw.fif")
    arguments = "a_raw.fif b_raw.fif --model hands --events T1=left,T2=right --tmax 2"
    output = run(f"calibrate {arguments}", "pa_tcnet").stdout
    assert ("on 30 trials" in output, BETTER in output) == (True, False)


@pytest.mark.parametrize(
    ("block", "every", "words"),
    [(30, 3, "form one block"), (10, 3, "Too few blocks"), (10, 0.5, "Too few blocks")],
)
def test_meaningless_labels_in_blocks_get_no_verdict(block, every, words):
    write("a_raw.fif", 0, np.arange(60) // block % 2, every=every, drift=2)
    output = run(f"fit a_raw.fif {FIT}").stdout
    assert (words in output, BETTER in output) == (True, False), output


def test_enough_blocks_of_true_labels_get_one():
    write("a_raw.fif", 0, np.arange(60) // 4 % 2, "brain")
    output = run(f"fit a_raw.fif {FIT}", "neurophysnet").stdout
    assert all(words in output for words in ("whole blocks", "predicts new trials", BETTER))


def test_the_interval_for_new_people_is_over_people():
    for person in range(5):
        write(f"sub-{person}_raw.fif", person, shuffled(40), "brain" * (person < 3))
    files = " ".join(f"sub-{person}_raw.fif" for person in range(5))
    output = run(f"fit {files} {FIT}", "neurophysnet").stdout
    assert interval(output)[0] < 55 < 70 < accuracy(output)
    assert all(words in output for words in ("over 5 people", "a new person", "Too few people"))


@pytest.mark.parametrize("files_each", [1, 2])
def test_a_fold_never_adapts_to_the_trials_that_it_scores(files_each, monkeypatch):
    names = [
        f"sub-{person}_{number}_raw.fif" for person in range(3) for number in range(files_each)
    ]
    for seed, name in enumerate([*names, "new_raw.fif"]):
        write(name, seed, shuffled(12), "brain")
    adapted, scored = [], []
    fit, predict = NeuroGraphClassifier.fit, NeuroGraphClassifier.predict_proba

    def spy_fit(self, X, y, groups=None, X_target=None):
        adapted.append({trial.tobytes() for trial in X_target.signals})
        return fit(self, X, y, groups, X_target)

    def spy_predict(self, X):
        scored.append({trial.tobytes() for trial in X.signals})
        return predict(self, X)

    monkeypatch.setattr(NeuroGraphClassifier, "fit", spy_fit)
    monkeypatch.setattr(NeuroGraphClassifier, "predict_proba", spy_predict)
    run(f"fit {' '.join(names)} {FIT} --target new_raw.fif")
    assert [len(trials) for trials in (*adapted[1:], *scored[:3])] == [6 * files_each] * 6
    assert not set.union(*adapted) & set.union(*scored)


@pytest.mark.parametrize(
    ("source", "channels", "artefact"),
    [
        ("eyes", "--channels F7,F8", "the eyes"),
        ("eyes", "", "the eyes"),
        ("muscle", "", "muscle"),
        ("brain", "", None),
    ],
)
def test_the_verdict_says_where_the_score_may_be_eyes_or_muscle(source, channels, artefact):
    write("a_raw.fif", 0, shuffled(40), source)
    verdict = run(f"fit a_raw.fif {FIT} {channels}", "neurophysnet").stdout.splitlines()[-1]
    assert BETTER in verdict
    assert f"may come from {artefact}" in verdict if artefact else "may" not in verdict


def test_a_model_that_is_shown_not_to_read_the_eyes_keeps_its_verdict():
    raw = mne.io.read_raw(write("a_raw.fif", 0, classes := shuffled(40), "brain"), preload=True)
    for onset, right in zip(raw.annotations.onset, classes, strict=True):
        raw._data[:2, round((onset + 0.4) * RATE) :][:, :RATE] += (2 * right - 1) * 3e-5
    raw.save("b_raw.fif")
    verdict = run(f"fit b_raw.fif {FIT}", "pa_tcnet").stdout.splitlines()[-1]
    assert (BETTER in verdict, "may" in verdict) == (True, False)


def test_nine_of_ten_are_too_few_to_tell_and_so_many_more_do():
    def calibrate(count):
        write(f"{count}_raw.fif", 0, np.r_[1, np.arange(1, count) % 2], "brain")  # one is wrong
        raw = mne.io.read_raw(f"{count}_raw.fif")
        cues = mne.Annotations(raw.annotations.onset, 0, ["left", "right"] * (count // 2))
        raw.set_annotations(cues).save("a_raw.fif", overwrite=True)
        return run("calibrate a_raw.fif --model hands --tmax 2", "pa_tcnet").stdout

    output = calibrate(10)
    more = re.search(
        r"Too few trials to tell: there are 10. It would take about (\d+) more", output
    )
    assert (accuracy(output), "Do not rely" in output) == (90, False)
    assert BETTER in calibrate(10 + int(more[1]))


def test_only_a_clear_result_gets_a_green_banner():
    def is_green(page):
        return "#0b6e4f" in re.search(r"\.verdict.*", Path(page).read_text(encoding="utf-8"))[0]

    for seed, (name, source) in enumerate({"a": "brain", "b": "brain", "noise": None}.items()):
        write(f"{name}_raw.fif", seed, shuffled(30), source)
    run("calibrate a_raw.fif --model hands --events T1=left,T2=right --folds 0", "pa_tcnet")
    for name in ("a", "b", "noise"):
        run(f"predict {name}_raw.fif --model mine.safetensors --report p.html", "pa_tcnet")
        assert is_green("p.html") == (name == "b")
    for source in ("brain", None):
        for person in range(3):
            write(f"{source}/sub-{person}_raw.fif", person, shuffled(20), source)
        data = f"--dataset files --data {source} --tmax 2 --jobs 1 --out out"
        run(f"reproduce {data} --models tangent-space", "pa_tcnet")
        assert is_green("out/report.html") == bool(source)


def test_read_trials_names_people_as_fit_does():
    files = [write(f"{name}/run_raw.fif", 0, shuffled(6)) for name in ("ann", "bob")]
    assert set(read_trials(files, tmax=2).subjects) == {"ann", "bob"}
    assert set(read_trials(files, tmax=2, subjects=["eve"]).subjects) == {"eve"}


@pytest.mark.realdata
def test_a_good_physionet_subject_is_better_than_chance(real_data):
    files = " ".join(str(real_data("eegmmidb") / f"S007/S007R{n:02}.edf") for n in (4, 8, 12))
    output = run(f"fit {files} --events T1=left,T2=right --budget smoke", "pa_tcnet").stdout
    assert all(words in output for words in ("3 folds of whole files", "a new recording", BETTER))
