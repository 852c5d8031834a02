"""Duplicate subjects, ICA and artificial disturbances."""

from dataclasses import replace

import numpy as np
import pytest

from physioprior import InputError, Trials, load_dataset
from physioprior.evaluation.conditions import apply_condition
from physioprior.evaluation.duplicates import exclude_duplicate_subjects, find_duplicate_subjects
from physioprior.evaluation.folds import Fold
from physioprior.signals.processing.ica import remove_artefacts

SUBJECTS = np.repeat(["1", "2", "3"], 2)


@pytest.mark.parametrize("form", ["trials", "beats", "features"])
def test_a_copy_is_found_whatever_its_scale(form):
    data = load_dataset("simulated", form=form)
    assert find_duplicate_subjects(data) == ()
    first, *_, last = dict.fromkeys(data.subjects)
    original = np.flatnonzero(data.subjects == first)
    duplicated = data[np.r_[np.flatnonzero(data.subjects != last), original]]
    subjects, signals = duplicated.subjects.astype("U9"), duplicated.signals.copy()
    subjects[-len(original) :] = "999"
    signals[-len(original) :] *= 1.1
    if form == "trials":  # r = 0.9999, in another order
        noise = np.random.default_rng(0).normal(0, 0.014 * signals.std(), signals[original].shape)
        signals[-len(original) :] = signals[original][::-1] + noise + 50
    with pytest.warns(UserWarning, match=f"{first} and 999 have nearly identical"):
        assert find_duplicate_subjects(replace(duplicated, signals=signals, subjects=subjects)) == (
            (first, "999"),
        )


def test_shared_mains_hum_makes_no_copies():
    data = load_dataset("simulated")
    hum = 300 * np.sin(2 * np.pi * np.array([[50], [16.7]]) * np.arange(data.shape[2]) / data.sfreq)
    assert find_duplicate_subjects(replace(data, signals=data.signals + hum.sum(axis=0))) == ()


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "folder", "form"),
    [("physionet-mi", "eegmmidb", "trials"), ("mitdb", "mitdb", "beats")],
)
def test_real_people_are_not_taken_for_copies(real_data, name, folder, form):
    assert find_duplicate_subjects(load_dataset(name, real_data(folder), form=form)) == ()


@pytest.mark.parametrize(
    ("train", "test", "expected"),
    [
        ([2, 3, 4, 5], [0, 1], ([4, 5], [0, 1])),
        ([0, 1, 4, 5], [2, 3], ([4, 5], [2, 3])),
        ([0, 1, 2, 3], [4, 5], ([0, 1, 2, 3], [4, 5])),
        ([0, 2, 4], [1, 3, 5], ([0, 4], [1, 5])),
    ],
)
def test_copies_stay_on_one_side(train, test, expected):
    fold = exclude_duplicate_subjects(
        Fold("1", np.array(train), np.array(test)), SUBJECTS, [("1", "2")]
    )
    assert (fold.train.tolist(), fold.test.tolist()) == expected


def test_a_copy_alone_is_nothing_to_train_on():
    with pytest.raises(InputError, match="nothing to train on"):
        exclude_duplicate_subjects(
            Fold("1", np.array([2, 3]), np.array([0, 1])), SUBJECTS, [("1", "2")]
        )


@pytest.mark.parametrize("eye_channels", ["eog", "forehead", "none"])
def test_ica_removes_blinks_and_keeps_the_rest(eye_channels):
    rng, time = np.random.default_rng(0), np.arange(512) / 128
    freqs = rng.uniform(6, 20, (20, 9, 1))
    sources = np.sin(2 * np.pi * (freqs * time + rng.random(freqs.shape))) ** 3
    brain = 10 * rng.normal(size=(10, 9)) @ sources
    blinks = 150 * np.exp(-(((time - rng.uniform(0.5, 3.5, (20, 1, 1))) / 0.04) ** 2))
    names = [f"E{row}" for row in range(10)]
    trials = Trials(
        brain + np.r_[3, 3, np.linspace(1, 0.1, 8)][:, None] * blinks,
        128,
        ["Fp1", "Fp2", *names[2:]] if eye_channels == "forehead" else names,
        subjects=np.full(20, "1"),
        sessions=np.full(20, "1"),
        eog=Trials(blinks + rng.normal(size=blinks.shape), 128) if eye_channels == "eog" else None,
    )
    with pytest.warns(UserWarning, match="removed 1 to 1 components"):
        cleaned = remove_artefacts(trials).signals
    assert np.std(cleaned - brain) < 0.15 * np.std(trials.signals - brain)


def test_ica_says_where_it_does_not_apply():
    with pytest.warns(UserWarning, match="needs 8 channels"):
        remove_artefacts(load_dataset("simulated", subjects=[1]).pick(["C3", "C4"]))
    with pytest.raises(InputError, match="these data are ECG"):
        load_dataset("simulated", form="beats", ica=True)


@pytest.mark.parametrize(("kind", "slow"), [("drift", True), ("spikes", False)])
def test_a_disturbance_has_its_size_and_speed(kind, slow):
    data = load_dataset("simulated", subjects=[1])
    added = apply_condition(f"{kind}-2", data, data, None, [0]).signals - data.signals
    height = np.abs(added).max(axis=2).mean(axis=1) / data.signals.std(axis=2).mean(axis=1)
    np.testing.assert_allclose(height, 2, rtol=0.15)
    assert (np.abs(np.diff(added)).max() < 0.05 * np.abs(added).max()) == slow
