"""PATCNetClassifier as a scikit-learn estimator."""

import pickle

import mne
import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

from pa_tcnet import PATCNetClassifier
from physioprior import InputError, Trials

NAMES = ["FC3", "C3", "CP3", "FCz", "Cz", "CPz", "FC4", "C4", "CP4"]
SFREQ = 128
FAST_SETTINGS = {"sfreq": SFREQ, "ch_names": NAMES, "epochs": 2, "warmup_epochs": 1}


def simulate_imagery(count, seed=0):
    """One second of noise in µV, with a strong rhythm on the side of the imagined hand."""
    rng = np.random.default_rng(seed)
    y = np.array(["left", "right"])[np.arange(count) % 2]
    X = 10 * rng.standard_normal((count, len(NAMES), SFREQ))
    rhythm = 25 * np.sin(2 * np.pi * (11 * np.arange(SFREQ) / SFREQ + rng.random((count, 1, 1))))
    X[y == "left", :3] += rhythm[y == "left"]
    X[y == "right", 6:] += rhythm[y == "right"]
    return X, y


X, Y = simulate_imagery(24)
NEW, NEW_Y = simulate_imagery(10, seed=1)
GROUPS = np.arange(24) // 8


def paper(**settings):
    return PATCNetClassifier(**FAST_SETTINGS | settings)


def tuned(**settings):
    return PATCNetClassifier.tuned(**FAST_SETTINGS | settings)


def as_epochs(microvolts, names=NAMES, types="eeg"):
    return mne.EpochsArray(microvolts * 1e-6, mne.create_info(names, SFREQ, types), verbose="error")


@pytest.fixture(scope="module", params=[paper, tuned])
def fitted(request):
    return request.param().fit(X, Y, GROUPS, NEW)


def test_defaults_are_the_papers():
    expected = {"epochs": 200, "batch_size": 64, "learning_rate": 0.001, "weight_decay": 0.001}
    expected |= {"source_weight": 0.98, "confidence": 0.6, "roi_floor": 0.5, "warmup_epochs": 25}
    assert PATCNetClassifier().get_params().items() >= expected.items()


@pytest.mark.parametrize("pseudo_labels", ["paper", "code"])
def test_it_learns_and_records_its_gates(pseudo_labels):
    model = paper(epochs=25, warmup_epochs=22, batch_size=8, pseudo_labels=pseudo_labels)
    model.set_params(roi_floor=0).fit(X, Y, X_target=NEW)
    assert model.score(NEW, NEW_Y) >= 0.9
    assert ["accepted" in epoch for epoch in model.history_] == [False] * 22 + [True] * 3
    last = model.history_[-1]
    assert 0 < last["accepted"] <= min(last["confident"], last["roi_consistent"]) <= len(NEW)


@pytest.mark.parametrize("wrap", [np.asarray, as_epochs, lambda x: Trials(x, SFREQ, NAMES)])
def test_cross_val_score(wrap):
    scores = cross_val_score(tuned(), wrap(X), Y, cv=2, scoring="roc_auc", error_score="raise")
    assert scores.min() > 0.9


def test_the_seed_decides_the_predictions(fitted):
    state = torch.get_rng_state()
    same, other = (
        clone(fitted).set_params(random_state=seed).fit(X, Y, GROUPS, NEW).predict_proba(NEW)
        for seed in (fitted.random_state, 7)
    )
    assert np.array_equal(same, fitted.predict_proba(NEW))
    assert not np.array_equal(other, same)
    assert torch.equal(torch.get_rng_state(), state)


def test_pickle_save_and_load_keep_everything(fitted, tmp_path):
    fitted.save(tmp_path / "model.safetensors")
    loaded = PATCNetClassifier.load(tmp_path / "model.safetensors")
    for copy in (loaded, pickle.loads(pickle.dumps(fitted))):
        assert np.array_equal(copy.predict_proba(NEW), fitted.predict_proba(NEW))
        assert copy.classes_.tolist() == ["left", "right"]
        assert copy.get_params() == fitted.get_params()
        assert copy.history_ == fitted.history_


def test_a_prediction_does_not_depend_on_its_batch(fitted):
    alone = np.concatenate([fitted.predict_proba(trial[None]) for trial in NEW])
    among_others = fitted.predict_proba(np.concatenate([NEW, 20 * simulate_imagery(70)[0]]))
    np.testing.assert_allclose(alone, among_others[:10], atol=1e-5)


@pytest.mark.parametrize("make", [paper, tuned])
def test_array_types_agree_and_stay_unchanged(make):
    results = []
    for dtype in (np.float64, np.float32, np.int16):
        array = X.round().astype(dtype)
        array.flags.writeable = False
        results.append(make(band=None).fit(array, Y, X_target=array).predict_proba(array))
        assert np.array_equal(array, X.round())
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


@pytest.mark.parametrize("make", [paper, tuned])
@pytest.mark.parametrize(("count", "batch_size"), [(2, 64), (5, 4)])
def test_few_trials_and_a_trailing_single_one(make, count, batch_size):
    model = make(batch_size=batch_size).fit(X[:count, :, :70], Y[:count], X_target=NEW[:5, :, :70])
    np.testing.assert_allclose(model.predict_proba(NEW[..., :70]).sum(axis=1), 1)


@pytest.mark.filterwarnings("ignore:Trials are not mirrored")
@pytest.mark.parametrize("make", [paper, tuned])
@pytest.mark.parametrize("classes", [[3, 7], [False, True], [1.0, 2.0], ["a", "b", "c"]])
def test_labels_keep_their_values_and_type(make, classes, tmp_path):
    y = np.resize(classes, len(X))
    make().fit(X, y).save(tmp_path / "model.safetensors")
    model = PATCNetClassifier.load(tmp_path / "model.safetensors")
    assert model.classes_.tolist() == classes
    assert model.predict(NEW).dtype == y.dtype
    assert model.predict_proba(NEW).shape == (10, len(classes))


@pytest.mark.parametrize("make", [paper, tuned])
def test_a_flat_channel_and_a_flat_trial_stay_finite(make):
    degenerate = X - X.mean(axis=1, keepdims=True)
    degenerate[:, 5] = degenerate[3] = 0
    assert np.isfinite(
        make().fit(degenerate, Y, GROUPS, degenerate[:8]).predict_proba(degenerate)
    ).all()


def test_epochs_are_matched_by_name_and_converted_from_volts(fitted):
    names = [f"EEG {name.upper()}-REF" for name in NAMES[::-1]] + ["STI 014", "EOG1"]
    signals = np.concatenate([NEW[:, ::-1], 1e6 * NEW[:, :2]], axis=1)
    epochs = as_epochs(signals, names, ["eeg"] * 9 + ["stim", "eeg"])
    np.testing.assert_allclose(fitted.predict_proba(epochs), fitted.predict_proba(NEW), atol=1e-4)


def test_volts_are_refused_unless_declared(fitted):
    for attempt in (
        lambda: paper().fit(X * 1e-6, Y),
        lambda: paper().fit(X, Y, X_target=NEW * 1e-6),
        lambda: fitted.predict(NEW * 1e-6),
    ):
        with pytest.raises(InputError, match=r"look like volts.*unit='V'"):
            attempt()
    with pytest.raises(InputError, match="look like microvolts"):
        fitted.predict(as_epochs(NEW * 1e6))
    declared = clone(fitted).set_params(unit="V").fit(X * 1e-6, Y, GROUPS, NEW * 1e-6)
    np.testing.assert_allclose(
        declared.predict_proba(NEW * 1e-6), fitted.predict_proba(NEW), atol=0.01
    )


def with_nan():
    broken = X.copy()
    broken[3, 1, 7] = np.nan
    return broken


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, (with_nan(), Y), r"NaN.*trial 3, channel C3.*Drop"),
        ({}, (X, Y, None, with_nan()), "NaN"),
        ({}, (X, ["left"] * 24), r"single class, 'left'.*at least two"),
        ({}, (X, Y[:5]), "one entry for each"),
        ({}, (X, np.linspace(0, 1, 24)), "continuous"),
        ({}, (X, [0, np.nan] * 12), "missing entries"),
        ({}, (X, Y, [1, 2]), "groups has shape"),
        ({}, (X[..., :20], Y), r"too short.*at least 0.256 s"),
        ({}, (np.tile(X, 30), Y), r"too long.*at most 25.9 s"),
        ({}, (X[0], Y), r"\(trials, channels, samples\)"),
        ({}, (0 * X, Y), "flat"),
        ({}, (X, Y, None, NEW[:1]), "X_target has one trial"),
        ({"ch_names": list("abcdefghi")}, (X, Y, None, NEW), r"FC3, C3.*roi_gate=False"),
        ({"ch_names": None}, (X, Y, None, NEW), "no ch_names were given"),
        ({"ch_names": NAMES[:4]}, (X, Y), "one name per channel"),
        ({"sfreq": None}, (X, Y), "Pass sfreq"),
        ({"sfreq": 50}, (X, Y), "does not fit a rate of 50 Hz"),
        ({"epochs": 0}, (X, Y), "epochs is 0"),
        ({"confidence": 60}, (X, Y), "from 0 to 1"),
        ({"kernels": "fast"}, (X, Y), "auto, reference"),
        ({"device": "cuda:99"}, (X, Y), "Use the device 'cpu'"),
        ({"learning_rate": 1e30}, (X, Y), "diverged"),
    ],
)
def test_bad_input_gets_its_cause_and_remedy(settings, arguments, message):
    model = paper(**settings)
    with pytest.raises(InputError, match=message):
        model.fit(*arguments)
    with pytest.raises(NotFittedError):
        model.predict(NEW)


def test_new_trials_must_fit_the_model(fitted):
    with pytest.raises(InputError, match=r"too short.*same window"):
        fitted.predict(NEW[..., :100])
    with pytest.raises(InputError, match="CP4 are missing"):
        fitted.predict(as_epochs(NEW[:, :8], NAMES[:8]))
    assert len(fitted.predict(np.pad(NEW, [(0, 0), (0, 0), (0, 1)], "edge"))) == 10


def test_roi_channels_are_needed_only_by_the_roi_gate():
    paper(ch_names=None).fit(X, Y)
    model = paper(ch_names=None, roi_gate=False).fit(X, Y, X_target=NEW)
    assert model.history_[-1]["roi_consistent"] == len(NEW)


def test_a_schedule_that_ends_in_the_warm_up_is_pointed_out():
    with pytest.warns(UserWarning, match="PGTC never starts"):
        paper(warmup_epochs=2).fit(X, Y, X_target=NEW)


def test_the_kernels_that_ran_are_recorded():
    assert set(paper(device="cpu").fit(X, Y).kernels_.values()) == {"fused"}
    assert set(paper(kernels="reference").fit(X, Y).kernels_.values()) == {"reference"}
