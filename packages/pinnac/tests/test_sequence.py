"""The network that reads runs of beats."""

from dataclasses import replace

import hearts
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.ensemble import GradientBoostingClassifier

from physioprior import InputError, load_dataset
from physioprior.signals.processing.noise import Noise, simulated_noise
from pinnac import PINNACClassifier
from pinnac.ecg.beat_windows import extract_beats
from pinnac.ecg.detection import detect, detection_from_annotations
from pinnac.ecg.detection.scanning import scan_lead
from pinnac.ecg.lead import BAND, SFREQ, Lead
from pinnac.ecg.networks import shipped_networks
from pinnac.ecg.networks.trees import MAX_DEPTH, N_ROUNDS, Trees
from pinnac.ecg.strip_features import N_STRIP_FEATURES, strip_features
from pinnac.features import sequence_rows as row
from pinnac.tuned.sequence.convolution import FlatConvolution
from pinnac.tuned.sequence.objective import make_run_sampler
from pinnac.tuned.training_set import TrainingSet

KNOWN, NEW = (load_dataset("simulated", subjects=s, form="aami") for s in ([1, 3, 5, 7], [2, 4]))


@pytest.fixture(scope="module")
def model():
    model = PINNACClassifier.tuned(sequence=True, epochs=10, batch_size=256, random_state=0)
    return model.fit(KNOWN, KNOWN.labels)


def test_it_learns_and_its_file_predicts_alike(model):
    for label in "NSV":
        assert np.mean(model.predict(NEW)[NEW.labels == label] == label) > 0.8
    model.save("model.safetensors")
    loaded = PINNACClassifier.load("model.safetensors")
    np.testing.assert_array_equal(loaded.predict_proba(NEW), model.predict_proba(NEW))


def test_order_gain_polarity_and_other_patients_change_nothing(model):
    expected, order = model.predict_proba(NEW), np.random.default_rng(0).permutation(len(NEW))
    changed = replace(NEW, signals=-3 * NEW.signals)[order]
    np.testing.assert_allclose(model.predict_proba(changed), expected[order], atol=1e-3)
    is_patient = NEW.subjects == "4"
    np.testing.assert_allclose(
        model.predict_proba(NEW[is_patient]), expected[is_patient], atol=1e-4
    )


@given(st.lists(st.integers(1, 400), min_size=1, max_size=3))
def test_each_beat_counts_once_in_a_run_of_its_own_segment(lengths):
    rows = np.zeros((sum(lengths), row.N_COLUMNS), np.float32)
    rows[:, row.SEGMENT] = np.repeat(1 + np.arange(len(lengths)), lengths)
    rows[:, row.BEAT_INDEX] = np.concatenate([np.arange(length) for length in lengths])
    runs = list(row.overlapping_runs(rows))
    assert np.concatenate([indices[kept] for indices, kept in runs]).tolist() == [*range(len(rows))]
    assert all(
        len(indices) <= row.RUN_LENGTH and np.ptp(rows[indices, row.SEGMENT]) == 0
        for indices, _ in runs
    )


def test_drawing_runs_leaves_the_training_beats_alone():
    classes, targets = np.unique(KNOWN.labels, return_inverse=True)
    noise = Noise({"ma": simulated_noise(360, 0, 20).records["ma"]}, 360)  # one kind suffices
    data = TrainingSet(replace(KNOWN, labels=targets), classes, noise)
    sampler = make_run_sampler(data, np.random.default_rng(0))
    before = [(segment.rows.copy(), segment.targets.copy()) for segment in sampler.segments]
    for _ in range(200):
        run = sampler.draw()
        sampler.simulate_device(run, noise_probability=1)
        assert np.isfinite(run.rows).all()
    after = [(segment.rows, segment.targets) for segment in sampler.segments]
    np.testing.assert_equal(after, before)


@pytest.mark.parametrize("setting", [{"context": False}, {"calibrate": True}, {"rhythm_weight": 1}])
def test_a_setting_that_would_be_ignored_is_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        PINNACClassifier.tuned(sequence=True, **setting).fit(KNOWN, KNOWN.labels)


def test_the_stored_trees_are_scikit_learns():
    features = np.random.default_rng(0).normal(size=(90, 6)).astype(np.float32)
    boosting = GradientBoostingClassifier(
        n_estimators=N_ROUNDS, max_depth=MAX_DEPTH, random_state=0
    )
    boosting.fit(features[:60], features[:60, :3].argmax(axis=1))
    logits = [*map(Trees.from_sklearn(boosting, features[:1]), features)]
    np.testing.assert_allclose(logits, boosting.decision_function(features), atol=1e-3)


def features_of(lead, detection):
    beats, _ = extract_beats(lead, detection)
    return strip_features(lead, detection, row.rows_from_beats(beats), 0, lead.duration)


def test_a_strips_features_show_its_atria_whatever_the_gain_and_polarity():
    def features(signal):
        lead = Lead("", signal, hearts.SFREQ).preprocess(SFREQ, BAND)
        return features_of(lead, detect([scan_lead(lead, shipped_networks().detector)]))

    signal = hearts.fibrillation(30)
    in_af = features(signal)
    assert in_af.shape == (N_STRIP_FEATURES,)
    np.testing.assert_allclose(features(-40 * signal), in_af, atol=0.01)
    frequency, sharpness = 3.5 + in_af[-3] / 2, in_af[-2]
    assert frequency == pytest.approx(6, abs=0.5)
    assert sharpness > 1.5 * features(hearts.draw(hearts.sinus(30)))[-2]


@given(st.lists(st.floats(0, 5), min_size=4, max_size=12), st.sampled_from([0, 1, np.nan]))
def test_any_four_marks_give_finite_features(times, second_half):
    signal = hearts.draw(hearts.sinus(5), seconds=5, sfreq=SFREQ).astype(np.float32)
    signal[900:] *= second_half
    lead = Lead("", signal, SFREQ)
    detection = detection_from_annotations(lead, np.sort(times))
    assert np.isfinite(features_of(lead, detection)).all()


@pytest.mark.parametrize(("size", "stride", "gap"), [(7, 2, 1), (8, 4, 1), (3, 1, 12)])
def test_a_norm_that_is_folded_into_the_weights_gives_the_same(size, stride, gap):
    layer, x = FlatConvolution(3, 5, size, stride, gap), 2 + 3 * torch.randn(4, 3, 1, 96)
    for values in layer[1].parameters():
        values.data.normal_()
    assert layer(x).shape == (4, 5, 1, 96 // stride)
    torch.testing.assert_close(layer.eval()(x), layer[1](layer[0](x)).relu())
