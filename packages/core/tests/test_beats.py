"""Beats, added noise, and the simulated ECG."""

import numpy as np
import pytest

from physioprior import Beats, InputError, load_dataset
from physioprior.evaluation.conditions import apply_condition
from physioprior.signals.processing.noise import NOISE_KINDS, Noise, add_noise, simulated_noise

RNG = np.random.default_rng(0)
WAVES = Beats(RNG.normal(3, RNG.uniform(0.1, 5, (400, 1)), (400, 50)), 360)


def test_indexing_keeps_the_metadata_of_each_beat():
    beats = Beats(np.eye(3), 360, [*"NVA"], [1, 1, 2], [0.5, 1.5, 0.7], np.ones((3, 2)))
    last = beats[[False, False, True]]
    assert (last.labels, last.subjects, last.onsets) == (["A"], ["2"], [0.7])
    assert np.asarray(last).tolist() == [[0, 0, 1]]
    assert len({beats.fingerprint(), beats.unlabelled().fingerprint(), last.fingerprint()}) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signals": np.ones(5)}, r"a single beat is X\[None\]"),
        ({"signals": [[1, 2], [3]]}, "Cut them to one length"),
        ({"signals": [["1", "N"]]}, "columns of text"),
        ({"signals": [[1, 2], [np.nan, 3]]}, "first in row 1"),
        ({"signals": np.eye(2), "sfreq": 0}, "sfreq is 0"),
        ({"signals": np.eye(2), "intervals": [1, 1]}, r"the shape \(2, 2\)"),
    ],
)
def test_bad_beats_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Beats(**arguments)


@pytest.mark.parametrize("snr", [20, 5, -3])
def test_every_beat_gets_the_stated_snr(snr):
    noise = RNG.normal(100, 7, WAVES.shape).astype(np.float32)
    added = add_noise(WAVES.signals, noise, snr) - WAVES.signals
    np.testing.assert_allclose(10 * np.log10(WAVES.signals.var(1) / added.var(1)), snr, atol=1e-3)


@pytest.mark.parametrize("kind", NOISE_KINDS)
def test_training_and_test_noise_share_no_sample(kind):
    """The record rises in its first half and falls in its second, so a window shows its origin."""
    ramp = np.arange(60, dtype=np.float32)
    noise = Noise(dict.fromkeys(NOISE_KINDS, np.r_[ramp, ramp[::-1]][None]), 360)
    tested = apply_condition(f"{kind}-0db", WAVES, WAVES, noise, [0]).signals - WAVES.signals
    assert (np.diff(tested) < 0).all()
    assert (np.diff(noise.for_training().sample_windows(kind, 400, 50, RNG)) > 0).all()


def test_gaussian_noise_is_in_units_of_the_training_features():
    train, test = Beats(RNG.normal(0, [1, 100], (9000, 2))), Beats(np.zeros((9000, 2)))
    noisy = apply_condition("gaussian-0.4", test, train, None, [0])
    assert noisy.signals.std(axis=0) == pytest.approx([0.4, 40], rel=0.04)


def test_test_noise_depends_on_the_seed_alone():
    noise = simulated_noise(250, seed=0, seconds=10)
    first, again, other = (
        apply_condition("em-5db", WAVES, WAVES, noise, [s]).signals for s in (0, 0, 1)
    )
    assert (first == again).all()
    assert (first != other).any()


def test_the_simulated_ecg_has_five_kinds_of_beat_and_early_ectopic_ones():
    beats = load_dataset("simulated", form="beats")
    assert (set(beats.labels), beats.shape[1], beats.sfreq) == (set("NLRVA"), 200, 360)
    before = {label: beats.intervals[beats.labels == label, 0].mean() for label in "NVA"}
    assert before["V"] < before["A"] < 0.8 * before["N"]
    assert set(load_dataset("simulated", form="aami").labels) == set("NSVFQ")
    assert load_dataset("simulated", subjects=[1], form="features").shape == (299, 32)
