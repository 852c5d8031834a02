"""The shipped model of the two hands."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from typer.testing import CliRunner

from pa_tcnet import PATCNetClassifier, recipe
from pa_tcnet.classifier import HandsClassifier
from pa_tcnet.cli import app
from pa_tcnet.tuned.hands import SHIPPED
from physioprior import InputError, Trials, load_dataset
from physioprior.datasets.simulated import simulate_subject
from physioprior.signals.electrodes import contralateral_indices
from physioprior.signals.processing.filters import resample

PERSON = simulate_subject("3", 100, 4.0, "531z246")
HANDS = PATCNetClassifier.pretrained()


def accuracy(trials):
    return HANDS.calibrate(trials[:40]).score(trials[40:], trials.labels[40:])


def test_it_is_small_and_knows_the_two_hands():
    assert SHIPPED.stat().st_size < 2e6
    assert HANDS.classes_.tolist() == ["left_hand", "right_hand"]
    assert HANDS.band == (8, 30)


@pytest.mark.parametrize(
    "montage", [PERSON.ch_names, ["C4", "C3"], ["CP3", "Cz", "CP4"], ["C1", "C5", "FC4", "C4"]]
)
def test_any_montage_over_both_motor_areas_works(montage):
    assert accuracy(PERSON.pick(montage)) > 0.75


@pytest.mark.parametrize(("sfreq", "seconds"), [(100, 4), (256, 1), (500, 2.5), (2048, 4)])
def test_any_usual_rate_and_length_works(sfreq, seconds):
    three_channels = PERSON.pick(["C3", "Cz", "C4"])
    signals = resample(three_channels.signals, three_channels.sfreq, sfreq)[
        ..., : round(seconds * sfreq)
    ]
    assert accuracy(replace(three_channels, signals=signals, sfreq=sfreq)) > 0.7


@pytest.mark.filterwarnings("ignore:1 channel is flat")
def test_a_dead_a_loose_and_an_unknown_channel_do_no_harm():
    signals, names = PERSON.signals.copy(), [*PERSON.ch_names[:-1], "Pad"]
    signals[:, names.index("C3")] = 0
    signals[:, 0] = np.random.default_rng(0).normal(0, 3000, signals[:, 0].shape)
    assert accuracy(replace(PERSON, signals=signals, ch_names=names)) > accuracy(PERSON) - 0.1


def test_eye_movements_do_not_change_the_predictions():
    model, trials = HANDS.calibrate(PERSON, PERSON.labels), PERSON[:10]
    sides = np.array([1 if name[-1] in "135" else -1 for name in PERSON.ch_names])[:, None]
    saccade = 60 * sides * np.tanh((np.arange(512) / 128 - 0.4) / 0.1)  # µV
    with_saccade = replace(trials, signals=trials.signals + saccade)
    np.testing.assert_allclose(
        model.predict_proba(with_saccade), model.predict_proba(trials), atol=0.01
    )


def test_a_mirrored_head_gets_the_other_hand():
    mirrored = replace(PERSON, signals=PERSON.signals[:, contralateral_indices(PERSON.ch_names)])
    original, swapped = (
        HANDS.calibrate(trials).predict_proba(trials) for trials in (PERSON, mirrored)
    )
    # The standard electrode positions are not exactly symmetric.
    np.testing.assert_allclose(original, swapped[:, ::-1], atol=0.03)


def test_without_calibration_it_warns_and_still_reads_each_trial_alone():
    with pytest.warns(UserWarning, match="not calibrated"):
        probabilities = [HANDS.predict_proba(trials) for trials in (PERSON, PERSON[:1])]
    np.testing.assert_allclose(probabilities[0][:1], probabilities[1], atol=1e-6)
    assert np.mean(HANDS.classes_[probabilities[0].argmax(axis=1)] == PERSON.labels) > 0.6


@pytest.mark.filterwarnings("ignore:1 channel is flat")
def test_what_it_cannot_read_is_refused():
    dead = PERSON.pick(["C3", "Cz", "C4"])
    bad_inputs = {
        "sampling rate": PERSON.signals,
        "have no names": Trials(PERSON.signals, 128),
        "each motor area, but there are only FC5": PERSON.pick(["FC5", "FC6"]),
        "each motor area, but there are only Cz, C4": replace(
            dead, signals=dead.signals * [[0], [1], [1]]
        ),
        "too short": PERSON.crop(0, 64),
        "does not fit a rate": replace(PERSON, sfreq=50),
    }
    for words, X in bad_inputs.items():
        with pytest.raises(InputError, match=words):
            HANDS.calibrate(X)
    with pytest.raises(InputError, match="fix width"):
        PATCNetClassifier.pretrained(width=20)


def test_in_a_cross_validation_each_fit_calibrates_the_shipped_weights():
    model = PATCNetClassifier.pretrained(sfreq=PERSON.sfreq, ch_names=PERSON.ch_names)
    X, y = PERSON.signals[:20], (PERSON.labels[:20] == "right_hand").astype(int)
    with pytest.warns(UserWarning, match="0 is taken for the left hand"):
        assert cross_val_score(model, X, y, cv=2).mean() > 0.75


def test_training_from_scratch_follows_the_labels():
    known = load_dataset("simulated", subjects=[1, 2, 4, 5])
    swapped = np.where(known.labels == "left_hand", "right_hand", "left_hand")
    for power_weight in (0, 1):
        model = HandsClassifier(
            start="nothing", epochs=15, batch_size=16, power_weight=power_weight
        )
        model.fit(known, swapped, groups=known.subjects)
        assert model.calibrate(PERSON).score(PERSON, PERSON.labels) < 0.35


@pytest.mark.realdata
def test_the_recipe_writes_a_model_like_the_shipped_one(real_data, tmp_path):
    recipe.main(real_data("eegmmidb"), "1", 0, tmp_path / "hands.safetensors")
    model = PATCNetClassifier.load("hands.safetensors")
    assert model.get_params() == HANDS.get_params()
    first_subject = {"trained_on": ["1"], "learned_from": HANDS._recording_config.learned_from[:90]}
    assert model._rest_prior.time_course.shape == HANDS._rest_prior.time_course.shape
    assert vars(model._recording_config) == vars(HANDS._recording_config) | first_subject


@pytest.mark.realdata
def test_it_decodes_another_laboratorys_people(real_data):
    """Uses only the sessions on which settings may be chosen."""
    data, scores = load_dataset("files", real_data("bciiv2b"), subjects=[4, 5, 6, 9]), []
    for subject in np.unique(data.subjects):
        first, later = (data[(data.subjects == subject) & (data.sessions == s)] for s in "13")
        scores.append(HANDS.calibrate(first[:10], first.labels[:10]).score(later, later.labels))
    assert np.mean(scores) > 0.78


@pytest.mark.realdata
def test_it_is_not_scored_on_the_people_whom_it_was_trained_on(real_data):
    flags = "--dataset physionet-mi --subjects 1,2 --table few-labels --models hands --data"
    result = CliRunner().invoke(app, ["reproduce", *flags.split(), str(real_data("eegmmidb"))])
    assert (result.exit_code, "trained on the subjects 1, 2" in result.stderr) == (2, True)
    file = real_data("eegmmidb") / "S042/S042R08.edf"
    flags = "--model hands --events T1=left,T2=right"
    assert "too high" in CliRunner().invoke(app, ["predict", str(file), *flags.split()]).stderr
