"""PINNACClassifier as an estimator: its variants, files and error messages."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import f1_score
from sklearn.model_selection import cross_val_score

from physioprior import Beats, InputError, load_dataset
from physioprior.datasets.simulated_ecg import load_noise
from physioprior.evaluation.conditions import apply_condition
from pinnac import PINNACClassifier
from pinnac.features.context import context_features
from pinnac.tuned.temperature import fit_temperature

BEATS = load_dataset("simulated", subjects=[1, 2, 5, 11], form="beats")
TRAIN, TEST = BEATS[::2], BEATS[1::2]
SMALL = {"hidden": (32,), "epochs": 8, "batch_size": 32}
MODELS = {
    "mlp": PINNACClassifier(**SMALL),
    "cnn": PINNACClassifier(backbone="cnn", **SMALL),
    "plain": PINNACClassifier(priors=(), **SMALL),
    "options": PINNACClassifier(reconstruction_weight=0.1, distillation_weight=0.1, **SMALL),
    "tuned": PINNACClassifier.tuned(**SMALL),
    "context": PINNACClassifier.tuned(context=True, batch_size=32, epochs=8),
}


def fitted(name="mlp", X=TRAIN, **settings):
    return clone(MODELS[name]).set_params(**settings).fit(X, TRAIN.labels)


@pytest.mark.parametrize("name", MODELS)
def test_it_learns_and_survives_saving_and_pickling(name):
    model = fitted(name)
    assert model.score(TEST, TEST.labels) > 0.88 > 2 * np.mean(TEST.labels == "L")
    model.save("model.safetensors")
    for copy in (PINNACClassifier.load("model.safetensors"), pickle.loads(pickle.dumps(model))):
        assert copy.get_params() == model.get_params()
        np.testing.assert_array_equal(copy.predict_proba(TEST), model.predict_proba(TEST))


@pytest.mark.parametrize("name", ["mlp", "tuned"])
def test_a_seed_fixes_the_result_and_no_beat_affects_another(name):
    before = TRAIN.signals.copy()
    first, again, other = (fitted(name, epochs=2, random_state=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.predict_proba(TEST), again.predict_proba(TEST))
    assert not np.allclose(first.predict_proba(TEST), other.predict_proba(TEST))
    np.testing.assert_allclose(first.predict_proba(TEST[:1]), first.predict_proba(TEST)[:1], 1e-4)
    np.testing.assert_array_equal(TRAIN.signals, before)


def test_the_reference_kernels_train_the_same_model():
    fast, plain = (fitted(epochs=2, kernels=kernels) for kernels in ("auto", "reference"))
    np.testing.assert_allclose(fast.predict_proba(TEST), plain.predict_proba(TEST), atol=1e-4)
    assert plain.kernels_ == {"derivatives": "reference"} != fast.kernels_


@pytest.mark.parametrize("name", ["mlp", "cnn", "tuned"])
def test_a_table_of_features_in_any_units_works_in_scikit_learn(name):
    rng = np.random.default_rng(0)
    y = np.arange(400) % 2
    X = np.c_[1e-4 * (y + rng.normal(0, 0.2, 400)), rng.normal(5e4, 1e3, 400), np.full(400, 0.1)]
    assert cross_val_score(clone(MODELS[name]).set_params(epochs=15), X, y, cv=2).min() > 0.9


def test_training_noise_buys_robustness():
    noisy = apply_condition("em-5db", TEST, TRAIN, load_noise(None), [0])
    clean, augmented = (
        fitted("plain", augment=a, epochs=30).score(noisy, TEST.labels) for a in (0, 0.8)
    )
    assert augmented > clean + 0.03


def test_the_optional_terms_do_what_they_name():
    model = fitted(reconstruction_weight=5.0)
    inputs = torch.from_numpy(model._inputs(TEST))
    assert (
        model.network_.decoder(model.network_.encoder(inputs)) - inputs
    ).var() < inputs.var() / 3
    all_v = np.tile([0, 0, 0, 0, 9], (len(TRAIN), 1))
    model = PINNACClassifier(distillation_weight=10, **SMALL)
    assert set(model.fit(TRAIN, TRAIN.labels, teacher_logits=all_v).predict(TEST)) == {"V"}


def test_the_temperature_undoes_overconfidence():
    torch.manual_seed(0)
    logits = 2 * torch.randn(5000, 3)
    targets = torch.distributions.Categorical(logits=logits).sample()
    assert fit_temperature(3 * logits, targets) == pytest.approx(3, rel=0.07)


def test_declined_beats_are_the_doubtful_ones():
    model, noisy = fitted("tuned"), apply_condition("em-0db", TEST, TRAIN, load_noise(None), [0])
    labels = model.predict_or_decline(noisy, confidence=0.8)
    assert model.temperature_ != 1
    assert 0 < labels.mask.mean() < 1
    assert (labels == TEST.labels).mean() > model.score(noisy, TEST.labels) + 0.05


def test_context_finds_ectopic_beats_in_new_patients():
    known, new = (load_dataset("simulated", subjects=s, form="aami") for s in ([1, 3, 5], [2, 11]))
    model = clone(MODELS["context"]).fit(known, known.labels)
    assert min(f1_score(new.labels, model.predict(new), labels=["S", "V"], average=None)) > 0.8


def test_context_ignores_gain_polarity_order_and_other_patients():
    rows, order = context_features(BEATS), np.random.default_rng(0).permutation(len(BEATS))
    changed = replace(BEATS, signals=-4 * BEATS.signals)[order]
    np.testing.assert_allclose(context_features(changed), rows[order], atol=1e-4)
    is_patient = BEATS.subjects == "5"
    np.testing.assert_array_equal(context_features(BEATS[is_patient]), rows[is_patient])
    assert np.isfinite(context_features(replace(BEATS, signals=0 * BEATS.signals)[:1])).all()


@pytest.mark.parametrize("name", ["tuned", "context"])
def test_too_little_data_to_calibrate_gives_a_warning(name):
    with pytest.warns(UserWarning, match="too few .* to calibrate"):
        model = clone(MODELS[name]).fit(BEATS[:60], BEATS.labels[:60])
    assert model.temperature_ == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"backbone": "rnn"}, "mlp, cnn"),
        ({"priors": "ap"}, r"such as \('ap',\)"),
        ({"priors": ["hh"]}, "fhn, ap"),
        ({"hidden": 64}, "the layers' widths"),
        ({"hidden": (64, 0)}, "A width in hidden is 0"),
        ({"lambda_ap": -1}, "lambda_ap is -1"),
        ({"pretrain_epochs": 8}, "from 0 to 7"),
        ({"backbone": "cnn", "whiten": True}, "whiten=False"),
        ({"sfreq": 250}, "sampled at 360 Hz"),
        ({"context": True, "X": TRAIN.signals}, "needs the rhythm"),
        ({"X": TRAIN[1:]}, "Give one entry for each"),
        ({"X": TRAIN.signals[:, None]}, r"Pass \(beats, features\)"),
    ],
)
def test_a_mistake_in_fitting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        fitted(**settings)


def test_a_mistake_in_predicting_is_named():
    with pytest.raises(NotFittedError):
        PINNACClassifier().predict(TEST)
    model = fitted(epochs=1)
    with pytest.raises(InputError, match="has 199 features, but the model was trained on 200"):
        model.predict(TEST.signals[:, 1:])
    with pytest.raises(InputError, match="at 250 Hz, but the model is for 360 Hz"):
        model.predict(Beats(TEST.signals, 250))
