"""Trials, electrode names, units and preprocessing."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from physioprior import InputError, Trials
from physioprior.signals.electrodes import (
    contralateral_site,
    is_auxiliary,
    site_name,
    standard_names,
)
from physioprior.signals.inputs import as_trials
from physioprior.signals.processing.alignment import align, covariances
from physioprior.signals.processing.filters import Preprocessing, band_pass, resample

NOISE = 10 * np.random.default_rng(0).standard_normal((6, 3, 200), np.float32)


@pytest.mark.parametrize(
    ("written", "site"),
    [
        *[(name, "C3") for name in ("C3", "c3", "C3..", "EEG:C3", "EEG C3-REF", "EEG-C3", "C3-A2")],
        *zip(["T3", "T4", "T5", "T6"], ["T7", "T8", "P7", "P8"], strict=True),
        *zip(["Fcz.", "FP1", "ft10", "FCC3H"], ["FCz", "Fp1", "FT10", "FCC3h"], strict=True),
        *[(name, None) for name in ("C3-C4", "EOG", "E12", "Status", "C11", "")],
    ],
)
def test_electrode_names(written, site):
    assert site_name(written) == site


def test_every_site_of_mnes_montage_is_known_and_mirrors_in_space():
    names = mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage(next(n for n in names if n.endswith("n27_1005")))
    positions = montage.get_positions()["ch_pos"]
    for name in set(positions) - {"T3", "T4", "T5", "T6"}:
        assert site_name(name) == name
        assert not is_auxiliary(name)
        np.testing.assert_allclose(
            positions[contralateral_site(name)] * [-1, 1, 1], positions[name], atol=0.01
        )


def test_two_channels_never_get_one_name():
    assert standard_names(["T3", "T7", "cz"]) == ("T3", "T7", "Cz")


@given(st.text())
def test_a_standard_name_is_its_own_spelling(name):
    (once,) = standard_names([name])
    assert standard_names([once]) == (once,)


def test_selecting_trials_and_channels_keeps_them_together():
    trials = Trials(NOISE, 100, ["c3", "Cz.", "C4"], labels=list("ababab"), subjects=[1, 1, 2] * 2)
    chosen = trials[trials.subjects == "2"].pick(["C4", "EEG C3"])
    assert (chosen.labels.tolist(), chosen.ch_names) == (["a", "b"], ("C4", "C3"))
    assert np.array_equal(chosen.signals, NOISE[[2, 5]][:, [2, 0]])
    assert chosen.unlabelled().labels is None


@pytest.mark.parametrize(
    "change",
    [
        {"signals": NOISE + np.float32(1e-3)},
        {"sfreq": 101},
        {"unit": "mV"},
        {"ch_names": ["C4", "Cz", "C3"]},
        {"labels": list("aaabbb")},
        {"subjects": list("112233")},
        {"sessions": list("112233")},
    ],
)
def test_the_fingerprint_covers_everything(change):
    trials = Trials(NOISE, 100, ["C3", "Cz", "C4"], labels=list("ababab"))
    assert replace(trials).fingerprint() == trials.fingerprint()
    assert replace(trials, **change).fingerprint() != trials.fingerprint()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"signals": [[[1, 2]], [[1]]]}, "one length"),
        ({"signals": NOISE.astype(complex)}, "real numbers"),
        ({"signals": NOISE[:0]}, "none of them empty"),
        ({"sfreq": 0}, "in Hz"),
        ({"unit": "tesla"}, "V, mV, uV"),
        ({"ch_names": ["C3", "C3", "Cz"]}, "repeats C3"),
        ({"labels": [0, 1]}, "one entry per trial"),
    ],
)
def test_impossible_trials_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Trials(**{"signals": NOISE, "sfreq": 100} | change)


@pytest.mark.parametrize(("unit", "factor"), [("V", 1e-6), ("mV", 1e-3), ("µV", 1)])
def test_units_are_converted(unit, factor):
    np.testing.assert_allclose(as_trials(NOISE * factor, 100, None, unit).signals, NOISE, rtol=1e-5)


def test_a_wrong_unit_is_an_error_and_a_few_outlying_trials_a_warning():
    with pytest.raises(InputError, match="look like millivolts"):
        as_trials(NOISE * 1e-3, 100, None, "uV")
    with pytest.warns(UserWarning, match=r"1 of 7 trials \(the first is trial 6\)"):
        as_trials(np.concatenate([NOISE, NOISE[:1] * 1e-6]), 100, None, "uV")


def test_a_trigger_in_an_array_never_reaches_a_model():
    assert as_trials(NOISE, 100, ["C3", "Trigger", "C4"], "uV").ch_names == ("C3", "C4")


@pytest.mark.parametrize("sfreq", [128, 160, 250, 512, 513.625])
def test_preprocessing_keeps_the_band_in_phase_and_removes_the_rest(sfreq):
    def tone(freq, rate, samples):
        return np.sin(2 * np.pi * freq * np.arange(samples) / rate)

    count = round(4 * sfreq)
    common = 1000 + 5 * tone(20, sfreq, count)
    wave = tone(15, sfreq, count) + 3 * tone(1, sfreq, count) + tone(60, sfreq, count)
    signals = np.float32([[common + wave, common - wave]])
    out = Preprocessing((8, 30), 250, average_reference=True).apply(signals, sfreq)
    assert out.shape[2] == pytest.approx(1000, abs=1)
    np.testing.assert_allclose(out[0, 0, 200:800], tone(15, 250, 800)[200:], atol=0.02)


def test_alignment_whitens_each_subject_alone_despite_an_artefact():
    rng = np.random.default_rng(0)
    groups = np.arange(80) % 2
    mixing = np.eye(3) + 0.3 * rng.standard_normal((2, 3, 3))
    signals = np.float32(mixing[groups] @ rng.standard_normal((80, 3, 500)))
    signals[0, 0] *= 100
    whitened = covariances(align(signals, groups))
    np.testing.assert_allclose(whitened[1::2].mean(axis=0), np.eye(3), atol=0.01)
    np.testing.assert_allclose(whitened[2::2].mean(axis=0), np.eye(3), atol=0.3)


@pytest.mark.parametrize("shape", [(2, 3, 500), (3, 40), (2,)])
def test_the_cached_filters_equal_scipys(shape):
    x = np.random.default_rng(0).normal(5, 10, shape)
    sections = signal.butter(4, (8, 30), "bandpass", fs=160, output="sos")
    expected = signal.sosfiltfilt(sections, x, padlen=min(shape[-1] - 1, 60))
    np.testing.assert_allclose(band_pass(x, 160, (8, 30)), expected, atol=1e-10)
    x -= x.mean(axis=-1, keepdims=True)
    expected = signal.resample_poly(x, 25, 32, axis=-1, padtype="reflect")
    np.testing.assert_allclose(resample(x, 160, 125), expected, atol=1e-10)
