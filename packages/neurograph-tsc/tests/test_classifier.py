"""NeuroGraphClassifier, its preprocessing, its regularisers and its baselines."""

import pickle
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.metrics import f1_score

from neurograph_tsc import NeuroGraph, NeuroGraphClassifier
from neurograph_tsc.paper.cleaning import clip_wavelet_outliers, detrend, preprocess
from neurograph_tsc.paper.objective import RegularisedObjective, neural_mass_signal, relative_power
from neurograph_tsc.study.tables import STUDY
from neurograph_tsc.tuned.repair import ColumnMatch
from physioprior import InputError, Trials, load_dataset
from physioprior.models.training.loop import Schedule, train

NAMES = ["C3", "Cz", "C4", "FCz"]
DATA = load_dataset("simulated", subjects=[1, 2, 3, 4, 5], form="tasks").pick(NAMES)
TRAIN, TEST = DATA[:80], DATA[80:]
MODELS = {"paper": NeuroGraphClassifier(epochs=2), "tuned": NeuroGraphClassifier.tuned(epochs=2)}
both_models = pytest.mark.parametrize("name", MODELS)


def fitted(name="paper", X=TRAIN, **settings):
    return clone(MODELS[name]).set_params(**settings).fit(X, TRAIN.labels)


def tones(seed):
    """The class is the pair of channels that share an α source."""
    rng, labels = np.random.default_rng(seed), np.arange(64) % 2
    signals = rng.normal(0, 5, (64, 4, 256))
    phases = 2 * np.pi * (10 * np.arange(256) / 128 + rng.random((64, 1)))
    for channel in (2 * labels, 2 * labels + 1):
        signals[np.arange(64), channel] += 15 * np.sin(phases)
    return Trials(signals, 128, NAMES, labels=labels)


@pytest.mark.parametrize("model", STUDY.tables[0].models[:7], ids=lambda model: model.name)
def test_each_network_learns(model):
    estimator = clone(model.estimator).set_params(epochs=20, learning_rate=0.01)
    if model.name == "eegnet":
        estimator.set_params(crop=0.8)
    known, new = tones(0), tones(1)
    estimator.fit(known, known.labels)
    assert estimator.score(new, new.labels) > 0.8
    if model.name == "neurograph-tsc-tuned":
        assert estimator.set_params(readout_weight=0).score(new, new.labels) > 0.8


@both_models
def test_it_survives_saving_and_pickling_and_both_kernels_agree(name):
    model = clone(MODELS[name]).fit(TRAIN, TRAIN.labels, X_target=TEST)
    model.save("model.safetensors")
    for copy in (type(model).load("model.safetensors"), pickle.loads(pickle.dumps(model))):
        assert copy.get_params() == model.get_params()
        np.testing.assert_array_equal(copy.predict_proba(TEST), model.predict_proba(TEST))
    np.testing.assert_allclose(model.predict_proba(TEST[5]), model.predict_proba(TEST)[5:6], 1e-4)
    plain = clone(model).set_params(kernels="reference").fit(TRAIN, TRAIN.labels, X_target=TEST)
    np.testing.assert_allclose(plain.predict_proba(TEST), model.predict_proba(TEST), atol=2e-3)
    assert plain.kernels_ == {"attention": "torch-geometric"} != model.kernels_


@both_models
@pytest.mark.filterwarnings("ignore:The model was fitted on several people")
def test_reordering_the_electrodes_with_their_names_changes_no_prediction(name):
    model, other = fitted(name), fitted(name, TRAIN.pick(NAMES[::-1]))
    expected = model.predict_proba(TEST)
    np.testing.assert_array_equal(model.predict_proba(TEST.pick(NAMES[1:] + NAMES[:1])), expected)
    np.testing.assert_array_equal(other.predict_proba(TEST), expected)
    assert not np.allclose(model.predict_proba(replace(TEST, ch_names=NAMES[::-1])), expected)


@pytest.mark.filterwarnings("error", "ignore:The model was fitted on several people")
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_recording_of_one_task_is_decoded_like_a_mixed_one(calibrated):
    firsts = np.unique(TEST.labels, return_index=True)[1]
    target, later = TEST[firsts], TEST[np.setdiff1d(np.arange(len(TEST)), firsts)]
    model = clone(MODELS["tuned"]).fit(TRAIN, TRAIN.labels, X_target=target if calibrated else None)
    expected = model.predict_proba(later)
    assert model.score(later, later.labels) > (0.45 if calibrated else 0.3)
    for rows in (later.labels == "feet", [3]):
        for trials in (later[rows], replace(later[rows], subjects=None)):
            np.testing.assert_allclose(model.predict_proba(trials), expected[rows], atol=1e-4)


@pytest.mark.realdata
def test_the_batch_norm_lets_the_network_leave_chance_within_ten_epochs(real_data):
    data = load_dataset("sam40", real_data("sam40"), subjects=range(1, 21))
    model = NeuroGraphClassifier(epochs=10, patience=None, remove_artefacts=False)
    losses = [
        model.set_params(batch_norm=has_norm).fit(data, data.labels).history_[-1]["cross_entropy"]
        for has_norm in (True, False)
    ]
    assert losses[0] + 0.05 < losses[1] < np.log(4) + 0.05


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_unlabelled_trial_of_each_task_calibrates_it_for_single_later_trials(real_data):
    data = load_dataset("sam40", real_data("sam40"), subjects=range(1, 25))
    is_new = data.subjects.astype(int) > 18
    model = NeuroGraphClassifier.tuned(epochs=2).fit(data[~is_new], data.labels[~is_new])
    hits = []
    for person in (data[data.subjects == name] for name in set(data.subjects[is_new])):
        calibrated_model = model.calibrate(person[person.sessions == "1"])
        later = person[person.sessions != "1"]
        hits += [calibrated_model.score(later[row], later[row].labels) for row in range(len(later))]
    later = data[is_new & (data.sessions != "1")]
    assert np.mean(hits) > max(0.6, model.score(later, later.labels) + 0.05)


def test_a_subject_other_than_the_target_gets_a_warning():
    model = clone(MODELS["tuned"]).fit(TRAIN, TRAIN.labels, X_target=TEST)
    with pytest.warns(UserWarning, match="not for subject 1"):
        model.predict(TRAIN[:3])


def test_centring_on_each_call_keeps_people_apart_and_says_what_it_needs():
    model, both_people = fitted("tuned", centring="call"), DATA[60:]
    order = np.random.default_rng(0).permutation(40)
    with pytest.warns(UserWarning, match="every class equally often"):
        mixed, alone, feet = map(
            model.predict_proba, (both_people[order], TEST, TEST[TEST.labels == "feet"])
        )
    np.testing.assert_allclose(mixed[order.argsort()][20:], alone, atol=1e-4)
    assert np.abs(feet - alone[TEST.labels == "feet"]).max() > 0.1


def test_the_matching_column_has_the_rhythms_power_and_frequency():
    rng, frequencies = np.random.default_rng(0), np.fft.rfftfreq(2048, 1 / 128)
    background = np.fft.irfft(
        np.fft.rfft(rng.normal(size=2048)) / np.maximum(frequencies, 1) ** 0.5
    )
    noise = torch.from_numpy(rng.normal(size=(1, 1, 2048))).float()
    column = neural_mass_signal(0.4 * noise)[0, 0].numpy()
    slower = np.interp(0.85 * np.arange(2048), np.arange(2048), column)
    signals = background / background.std() + np.array([0 * column, 0.4 * column, column, slower])
    log_odds, frequency_factor = (
        ColumnMatch(4, 8).posterior_mean(torch.from_numpy(signals).float()).T
    )
    assert log_odds[0] + 2 < log_odds[1] + 1 < log_odds[2]
    np.testing.assert_allclose(frequency_factor[2:], [1, 0.85], atol=0.05)


@pytest.mark.parametrize(
    ("term", "reached"),
    [
        ("connectivity", "attention.scorers"),
        ("neural_mass", "decoder.weight"),
        ("band_power", "decoder.weight"),
    ],
)
def test_a_regulariser_has_a_gradient_and_training_lowers_it(term, reached):
    inputs = torch.from_numpy(preprocess(TRAIN.signals[:16, :, :256], (1, 40), True))
    targets, values = torch.arange(16) % 2, []
    for weight in (1e-9, 1.0):
        torch.manual_seed(0)
        network = NeuroGraph(torch.rand(4, 4).fill_diagonal_(1), 2, dropout=0)
        objective = RegularisedObjective(inputs, targets, {term: weight})
        objective.regularisers(network, *objective.batch(torch.arange(16)))[1][term].backward()
        for name in (reached, "attention.linear.weight"):
            assert network.get_parameter(name).grad.abs().max() > 0
        values.append(train(network, objective, Schedule(40, 16, 0.01, 0, False), False)[-1][term])
    assert values[1] < 0.8 * values[0]


def test_relative_power_is_the_share_in_each_band():
    waves = torch.sin(2 * torch.pi * torch.tensor([[10], [20], [3]]) * torch.arange(256) / 128)
    shares = relative_power((torch.tensor([[2], [1], [1]]) * waves + 5)[None])
    torch.testing.assert_close(shares, torch.tensor([[4 / 6, 1 / 6]]))


def test_cleaning_removes_drift_and_blinks_and_keeps_rhythms():
    t = np.arange(1280) / 128
    eeg = np.sin(2 * np.pi * 10 * t) + np.random.default_rng(0).normal(0, 0.3, (1, 1, 1280))
    assert np.abs(detrend(eeg + 40 * t + 3 * t**2) - eeg)[..., 128:-128].max() < 0.2
    blink = 30 * np.exp(-(((t - 5) / 0.1) ** 2))
    assert np.abs(clip_wavelet_outliers(eeg + blink) - eeg).max() < 4
    assert not preprocess(np.concatenate([eeg, 0 * eeg], axis=1), (1, 40), True)[0, 1].any()


def test_stopping_keeps_the_best_epoch_and_ends_early():
    model = NeuroGraphClassifier(epochs=30, patience=2, learning_rate=0.02)
    model.fit(TRAIN, TRAIN.labels, validation=(TEST, TEST.labels))
    scores = [epoch["validation_macro_f1"] for epoch in model.history_]
    assert len(scores) < 30
    assert scores[-3] == max(scores)
    assert f1_score(TEST.labels, model.predict(TEST), average="macro") == pytest.approx(scores[-3])


def test_a_patch_of_one_sample_trains():
    model = fitted(X=TRAIN.crop(0, 128), patch=1, epochs=1)
    assert np.isfinite(model.predict_proba(TEST.crop(0, 128))).all()


def test_channels_without_positions_get_the_connectivity_graph_or_their_own_montage():
    unknown_sites = replace(TRAIN, ch_names=["a", "b", "c", "Cz"])
    with pytest.warns(UserWarning, match="a, b, c have no known position.*connectivity"):
        model = fitted(X=unknown_sites, epochs=1)
    assert model.positions_ is None
    with pytest.raises(InputError, match="with a montage"):
        fitted(X=unknown_sites, graph="positions")

    positions = dict(zip(unknown_sites.ch_names, 0.05 + 0.03 * np.eye(4, 3), strict=True))
    info = mne.create_info(list(positions), 128, "eeg")
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    epochs = mne.EpochsArray(1e-6 * unknown_sites.signals, info, verbose="error")
    model = fitted(X=epochs, epochs=1, graph="positions")
    np.testing.assert_allclose(model.positions_, [positions[name] for name in sorted(positions)])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"graph": "ring"}, "auto, positions, connectivity"),
        ({"patch": 0}, "patch is 0"),
        ({"patch": 2000}, "too short"),
        ({"centring": "batch"}, "target, call"),
        ({"relative": True, "repaired": True}, "for the paper's network"),
        ({"relative": True}, "band_power_weight to 0"),
        ({"X": replace(TRAIN, sfreq=64)}, "does not fit a rate of 64 Hz"),
    ],
)
def test_a_mistake_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        fitted(**settings)
