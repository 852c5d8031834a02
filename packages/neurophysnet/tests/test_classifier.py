"""NeuroPhysNetClassifier, its branches and its baselines."""

import pickle
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
import torch.nn.functional as F
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from neurophysnet import NeuroPhysNetClassifier
from neurophysnet.paper.filter_bank import BANDS, filter_into_bands
from neurophysnet.paper.method import filter_bank
from neurophysnet.paper.objective import mean_residual
from neurophysnet.paper.physics_branch import ConvBlock
from neurophysnet.study.baselines.rows import BASELINES
from neurophysnet.study.inspection import inspect_states
from neurophysnet.tuned.repair import limit_cycles
from neurophysnet.tuned.tangent import _maximise_evidence
from physioprior import InputError, Trials, load_dataset
from physioprior.signals.processing.filters import band_pass

DATA = load_dataset("simulated", subjects=[2], form="sessions").pick(["C3", "Cz", "C4"])
TRAIN, TEST = DATA[DATA.sessions == "1"], DATA[DATA.sessions == "2"]
MODELS = {
    "paper": NeuroPhysNetClassifier(epochs=12, batch_size=16, learning_rate=0.003),
    "tuned": NeuroPhysNetClassifier.tuned(epochs=2),
}
both_models = pytest.mark.parametrize("name", MODELS)


def fitted(name="paper", X=TRAIN, **settings):
    return clone(MODELS[name]).set_params(**settings).fit(X, TRAIN.labels)


@both_models
def test_it_learns_and_survives_saving_and_pickling(name):
    model = fitted(name)
    assert model.score(TEST, TEST.labels) > 0.45  # chance is 0.25 ± 0.045
    model.save("model.safetensors")
    for copy in (type(model).load("model.safetensors"), pickle.loads(pickle.dumps(model))):
        assert copy.get_params() == model.get_params()
        np.testing.assert_array_equal(copy.predict_proba(TEST), model.predict_proba(TEST))


@pytest.mark.parametrize("model", BASELINES, ids=lambda model: model.name)
def test_each_baseline_learns(model):
    estimator = model.make_estimator("quick", 0, "cpu")
    if model.name in ("eegnet", "shallow", "fbcnet"):
        rate, epochs = (0.0005, 20) if model.name == "fbcnet" else (0.01, 10)
        estimator.set_params(learning_rate=rate, batch_size=16, epochs=epochs)
    assert estimator.fit(TRAIN, TRAIN.labels).score(TEST, TEST.labels) > 0.38


@both_models
def test_a_seed_fixes_the_result_and_no_trial_affects_another(name):
    before = TRAIN.signals.copy()
    first, again, other = (fitted(name, epochs=1, random_state=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.predict_proba(TEST), again.predict_proba(TEST))
    assert not np.allclose(first.predict_proba(TEST), other.predict_proba(TEST), 0, 1e-6)
    np.testing.assert_allclose(first.predict_proba(TEST[5]), first.predict_proba(TEST)[5:6], 1e-3)
    np.testing.assert_array_equal(TRAIN.signals, before)


@both_models
def test_the_reference_kernels_train_the_same_model(name):
    # At 0.003, Adam amplifies rounding until the reference differs from itself by 0.03.
    fused, plain = (
        fitted(name, epochs=1, learning_rate=3e-4, kernels=kernels)
        for kernels in ("auto", "reference")
    )
    np.testing.assert_allclose(fused.predict_proba(TEST), plain.predict_proba(TEST), atol=0.01)
    assert (fused.kernels_, plain.kernels_) == ({"eigh": "fused"}, {"eigh": "torch"})


def test_the_physics_term_lowers_the_residual_by_flattening_v():
    constrained, unconstrained = (
        inspect_states(fitted(epochs=5, physics_weight=w), TEST) for w in (1, 0)
    )
    assert constrained["residual"] < unconstrained["residual"] / 3
    assert constrained["variance_over_time"] < 0.5  # an oscillation has 2
    assert fitted(epochs=1, taps=3).states(TEST[:2]).shape == (2, 2, 2, 3, 64)


def test_the_repaired_v_oscillates_and_falls_with_the_rhythm_that_the_cue_weakens():
    data = load_dataset("simulated", subjects=[1], form="oscillators").pick(["C3", "C4"])
    model = NeuroPhysNetClassifier(repaired=True, epochs=3, physics_weight=1).fit(data, data.labels)
    inspection = inspect_states(model, data)
    assert min(inspection["variance_over_time"], inspection["variance_over_trials"]) > 0.5
    at_c3 = model.states(data)[:, 0, 0, 0]  # (trials, points) of the first window
    right, left = (at_c3[data.labels == hand].mean(axis=0) for hand in ("right_hand", "left_hand"))
    assert np.corrcoef(right, limit_cycles(64, 0.64)[:, 0])[0, 1:].max() > 0.9
    assert right[:24].mean() < left[:24].mean() - 0.5
    states = limit_cycles(64, 0.64)[:, None, :, None]
    assert mean_residual(NeuroPhysNetClassifier(coupling=0), states) < 0.02


def test_conv_block_matches_torchs_layers():
    block, x = ConvBlock(3, 4, kernel=5, pool=4, kernels="reference"), torch.randn(6, 3, 30)
    plain = F.conv1d(x, block.convolution.weight.view(4, 3, 5), padding=2)
    plain = F.max_pool1d(F.batch_norm(plain, None, None, training=True).relu(), 4, ceil_mode=True)
    torch.testing.assert_close(block(x.mT).mT, plain)


def test_the_filters_are_causal_and_keep_their_own_band():
    tone = np.sin(2 * np.pi * 10 * np.arange(1000) / 250) * (np.arange(1000) >= 300)
    bands = filter_into_bands(tone[None, None], BANDS)[0, :, 0].numpy()
    assert not bands[:, :300].any()
    gains = np.abs(bands[:, 700:]).max(axis=1)
    assert gains[1] == pytest.approx(1, abs=0.03)
    assert np.delete(gains, 1).max() < 0.04  # 30 dB


def test_the_evidence_finds_the_informative_band():
    torch.manual_seed(0)
    features, truth = torch.randn(3, 80, 4).double(), (torch.arange(80) % 2 - 0.5).double()
    features[1, :, 0] += 3 * truth
    weights, _ = _maximise_evidence(features @ features.mT / 12, truth[:, None])
    assert weights[1] > 1.5 * max(weights[0], weights[2])


def test_the_tangent_branch_trains_the_rest_on_scores_that_left_each_trial_out():
    model = fitted("tuned", physics=False, epochs=1)
    _, covariances = filter_bank(model)(model._inputs(TRAIN))
    random_labels = torch.from_numpy(np.random.default_rng(0).permutation(96) % 4)
    readout = model.network_.tangent
    left_out = readout.fit(covariances, random_labels, None)
    assert (left_out.argmax(1) == random_labels).float().mean() < 0.36
    assert (readout(covariances).argmax(1) == random_labels).float().mean() > 0.4


def as_trials(signals):
    return Trials(signals, DATA.sfreq)


X = TRAIN.signals[:32]
DEGENERATE = {
    "average reference": X - X.mean(axis=1, keepdims=True),
    "flat channel": X * np.array([1, 0, 1], np.float32)[:, None],
    "identical channels": X[:, [0, 0, 1]],
    "empty bands": np.sin(np.arange(384) * np.pi / 6.4) * band_pass(X, 128, (1, 2))[..., :1] * 9,
    "more channels than samples": np.random.default_rng(0).normal(0, 9, (8, 40, 64)),
    "one channel": X[:, :1],
    "flat trial": X * (np.arange(32) > 0)[:, None, None],
    "artefact": X * np.where(np.arange(32) == 3, 1000, 1)[:, None, None],
}


@pytest.mark.parametrize("kind", DEGENERATE)
@pytest.mark.parametrize(
    "settings", [{}, {"kernels": "reference"}, {"shrinkage": 0}, {"geometry": "tangent"}], ids=str
)
def test_degenerate_data_keep_losses_and_gradients_finite(kind, settings):
    trials = as_trials(DEGENERATE[kind])
    model = NeuroPhysNetClassifier(epochs=2, window_share=0.25, **settings)
    model.fit(trials, np.arange(len(trials)) % 2)  # Adam turns a gradient that is not finite to NaN
    assert all(weight.isfinite().all() for weight in model.network_.state_dict().values())
    assert np.isfinite([epoch["loss"] for epoch in model.history_]).all()
    assert np.isfinite(model.predict_proba(trials)).all()


@pytest.mark.parametrize("as_epochs", [False, True])
def test_eye_artefacts_are_regressed_out_with_the_training_weights(as_epochs):
    def with_eyes(trials, seed):
        eyes = np.random.default_rng(seed).normal(0, 300, (len(trials), 1, trials.shape[2]))
        signals = np.concatenate([trials.signals + [[0.5], [0.1], [-0.3]] * eyes, eyes], axis=1)
        if not as_epochs:
            return Trials(signals, trials.sfreq, [*trials.ch_names, "VEOG"])
        info = mne.create_info([*trials.ch_names, "eye"], trials.sfreq, ["eeg"] * 3 + ["eog"])
        return mne.EpochsArray(1e-6 * signals, info, verbose="error")

    fitted("tuned", with_eyes(TRAIN, 0), physics=False).save("model.safetensors")
    model = NeuroPhysNetClassifier.load("model.safetensors")
    clean = fitted("tuned", physics=False).predict_proba(TEST)
    assert np.abs(model.predict_proba(with_eyes(TEST, 1)) - clean).mean() < 0.01
    raw = fitted("tuned", with_eyes(TRAIN, 0), physics=False, eog_regression=False)
    assert np.abs(raw.predict_proba(with_eyes(TEST, 1)) - clean).mean() > 0.03
    with pytest.warns(UserWarning, match="eye artefacts.*these trials lack"):
        model.predict(TEST)


def test_it_works_in_scikit_learn_on_arrays():
    model = NeuroPhysNetClassifier.tuned(sfreq=128, physics=False)
    assert cross_val_score(model, DATA.signals, DATA.labels, cv=2).min() > 0.45


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bands": [(8, 12), (60, 70)]}, "60–70 Hz reaches half the sampling rate of 128 Hz"),
        ({"X": replace(TRAIN, sfreq=64)}, "28–32 Hz reaches half the sampling rate"),
        ({"bands": [(1, 4)]}, "between 2 and 123 Hz"),
        ({"bands": (8, 12)}, "pairs in Hz"),
        ({"geometry": "flat"}, "tensor-cspnet, tangent, none"),
        ({"geometry": "none", "physics": False}, "Both branches are off"),
        ({"physics_weight": -1}, "physics_weight is -1"),
        ({"n_windows": 0}, "n_windows is 0"),
        ({"X": TRAIN.crop(0, 30)}, "too short"),
    ],
)
def test_a_mistake_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        fitted(**settings)
