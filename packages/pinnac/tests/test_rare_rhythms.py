"""The simulated rhythms that the context model trains on."""

import numpy as np
import pytest

from physioprior import load_dataset
from pinnac.features.context import context_features
from pinnac.tuned.rare_rhythms import simulate_fibrillation, thin_to_mostly_atrial

BEATS = load_dataset("simulated", subjects=[1], form="aami")


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_every_atrial_beat_and_makes_them_common(seed):
    rng = np.random.default_rng(seed)
    atrial = rng.random(5000) < 0.05
    kept = thin_to_mostly_atrial(atrial, rng)
    assert kept[atrial].all()
    assert 0.25 < atrial[kept].mean() < 0.9
    assert thin_to_mostly_atrial(np.ones(30, bool), rng).all()


def test_fibrillation_is_irregular_and_leaves_ectopic_beats_alone():
    sinus, steady = BEATS.labels == "N", np.full((len(BEATS), 2), 0.8)
    signals, intervals = simulate_fibrillation(
        BEATS.signals, steady, sinus, np.random.default_rng(0)
    )
    changed = (signals != BEATS.signals).any(axis=1)
    assert changed.sum() > 20
    assert not changed[~sinus].any()
    assert np.log(intervals[changed, 0]).std() > 0.1
    np.testing.assert_array_equal(intervals[~changed, 0], 0.8)
    np.testing.assert_array_equal(intervals[1:, 0], intervals[:-1, 1])


def test_the_peers_of_a_ventricular_beat_are_early_too():
    earliness_of_peers = context_features(BEATS)[:, -4]
    ventricular, normal = (np.median(earliness_of_peers[BEATS.labels == c]) for c in "VN")
    assert ventricular < normal - 0.5
