"""SNNClassifier and the paper's baselines, as estimators."""

import pickle
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from physioprior import InputError, load_dataset
from snn_mi import SNNClassifier
from snn_mi.study.baselines import BaselineClassifier
from snn_mi.study.inspection import inspect_cost

DATA = load_dataset("simulated", subjects=[2], form="sessions").pick(["C3", "Cz", "C4"])
TRAIN, TEST = DATA[DATA.sessions == "1"], DATA[DATA.sessions == "2"]
SHORT = {"epochs": 20, "batch_size": 32, "learning_rate": 0.005}
MODELS = {
    "paper": SNNClassifier(**SHORT),
    "tuned": SNNClassifier.tuned(),
    "relu": SNNClassifier(neuron="relu", **SHORT),
    "no-surrogate": SNNClassifier(surrogate=False, **SHORT),
    "cnn": BaselineClassifier(architecture="cnn", **SHORT),
    "lstm": BaselineClassifier(architecture="lstm", **SHORT),
    "transformer": BaselineClassifier(architecture="transformer", epochs=15, batch_size=32),
}
spiking = pytest.mark.parametrize("name", ["paper", "tuned"])


def fitted(name="paper", X=TRAIN, **settings):
    return clone(MODELS[name]).set_params(**settings).fit(X, TRAIN.labels)


@pytest.mark.parametrize("name", MODELS)
def test_it_learns_and_survives_saving_and_pickling(name):
    model = fitted(name)
    assert model.score(TEST, TEST.labels) > 0.4  # chance is 0.25 ± 0.045
    model.save("model.safetensors")
    for copy in (type(model).load("model.safetensors"), pickle.loads(pickle.dumps(model))):
        assert copy.get_params() == model.get_params()
        np.testing.assert_array_equal(copy.predict_proba(TEST), model.predict_proba(TEST))


@spiking
def test_a_seed_fixes_the_result_and_no_trial_affects_another(name):
    before = TRAIN.signals.copy()
    first, again, other = (fitted(name, epochs=1, random_state=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.predict_proba(TEST), again.predict_proba(TEST))
    assert not np.allclose(first.predict_proba(TEST), other.predict_proba(TEST))
    np.testing.assert_allclose(first.predict_proba(TEST[5]), first.predict_proba(TEST)[5:6], 1e-3)
    np.testing.assert_array_equal(TRAIN.signals, before)


@spiking
def test_snntorch_trains_the_same_model(name):
    step = {"epochs": 1, "batch_size": 512}  # over many steps, rounding moves single spikes
    fused, plain = (fitted(name, kernels=kernels, **step) for kernels in ("auto", "reference"))
    assert np.abs(fused.predict_proba(TEST) - plain.predict_proba(TEST)).mean() < 2e-3
    assert (fused.kernels_, plain.kernels_) == ({"lif": "fused"}, {"lif": "snntorch"})


def test_a_trial_gets_the_mean_of_its_windows():
    model = fitted(epochs=2)
    inputs = torch.from_numpy(model._inputs(TEST))
    windows = [model.network_(inputs[..., a : a + 250]).softmax(dim=1) for a in (0, 62, 125)]
    np.testing.assert_allclose(model.predict_proba(TEST), sum(windows).detach() / 3, atol=1e-6)


@spiking
def test_epochs_arrays_and_other_channel_orders_agree(name):
    info = mne.create_info(list(TRAIN.ch_names), TRAIN.sfreq, "eeg")
    epochs = mne.EpochsArray(1e-6 * TRAIN.signals, info, verbose="error")
    model = fitted(name, TRAIN.signals, epochs=1, sfreq=TRAIN.sfreq, ch_names=TRAIN.ch_names)
    for same in (epochs, TRAIN.pick(["c4", "Cz", "EEG:C3"])):
        assert np.abs(model.predict_proba(same) - model.predict_proba(TRAIN.signals)).mean() < 1e-3
    assert len(cross_val_score(model, epochs, TRAIN.labels, cv=2, error_score="raise")) == 2


@spiking
def test_flat_and_repeated_channels_do_no_harm(name):
    def with_bad_channels(trials):
        signals = np.concatenate([trials.signals, trials.signals[:, :2]], axis=1)
        signals[:, -1] = 50
        return replace(trials, signals=signals, ch_names=None)

    assert fitted(name, with_bad_channels(TRAIN)).score(with_bad_channels(TEST), TEST.labels) > 0.4


def test_the_tuned_neurons_spike_and_learn_their_constants():
    model = fitted("tuned")
    assert 0.01 < inspect_cost(model, TEST)["rates"]["layer 1"] < 0.5
    assert (
        model.network_.first_neurons.decay_and_threshold()[0].std() > 0.005
    )  # the decays start alike


def test_the_cost_counts_the_first_layer_as_dense_and_the_rest_by_spikes():
    cost = inspect_cost(fitted(epochs=1), TEST)
    steps = {"layer 1": 3 * 226 * 32, "layer 2": 3 * 7 * 64, "output": 3 * 7 * 4}  # three windows
    spikes = {layer: cost["rates"][layer] * count for layer, count in steps.items()}
    assert (cost["macs"], cost["neuron_updates"]) == (steps["layer 1"] * 75, sum(steps.values()))
    expected = spikes["layer 1"] * 3 * 64 + spikes["layer 2"] * 4
    assert cost["synaptic_operations"] == pytest.approx(expected)
    assert expected > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"X": replace(TRAIN, signals=TRAIN.signals[..., :192])}, "1.5 s.*a window of 2 s"),
        ({"name": "tuned", "X": replace(TRAIN, signals=TRAIN.signals[..., :64])}, "too short"),
        ({"X": TRAIN.signals}, "sampling rate"),
        ({"window": 0.2}, "window is 0.2"),
        ({"stride": 0}, "stride is 0"),
        ({"encoding": "rate"}, "ttfs, ttfs-explicit, analog"),
        ({"decay": 2}, "decay is 2"),
        ({"beta": 0}, "beta is 0"),
        ({"filters": 32}, "two widths"),
        ({"channel_dropout": 1}, "channel_dropout is 1"),
        ({"bands": (8, 30)}, "pairs in Hz"),
        ({"bands": [(8, 70)]}, "8–70 Hz does not fit"),
        ({"name": "tuned", "neuron": "relu"}, "bands=None"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        fitted(**settings)
