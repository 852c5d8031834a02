"""Rhythms that must never pass for sinus, and sinus rhythms that must never pass for them."""

import hearts
import numpy as np
import pytest
from hearts import SFREQ, draw, sinus
from scipy.signal import sawtooth

from pinnac import analyse
from pinnac.ecg.detection.pauses import find_p_waves
from pinnac.ecg.lead import Lead
from pinnac.rhythm.rules.atrial_runs import (
    drop_sinus_tachycardias,
    find_non_premature_runs,
    find_paroxysms,
)
from pinnac.rhythm.rules.ventricular_rhythms import find_conducted_beats


def spans(analysis, kind):
    return [(e.onset_s, e.onset_s + e.duration_s) for e in analysis.episodes if e.kind == kind]


def kinds(analysis):
    return [episode.kind for episode in analysis.episodes]


def p_waves(times, seconds, gain=0.65):
    return gain * draw(times, "P", seconds, noise=0)


def assert_not_sinus(analysis, kind, reason):
    assert kind in kinds(analysis)
    assert (analysis.rhythm, analysis.hrv) == ("other", None)
    assert reason in analysis.rhythm_reason


@pytest.mark.parametrize("gain", [0.6, 1.5])
def test_a_ventricular_standstill_is_a_pause_however_tall_its_p_waves(gain):
    times = sinus(60)
    kept = times[(times < 25) | (times > 35)]
    analysis = analyse(draw(kept, "n", 60) + p_waves(times - 0.17, 60, gain), SFREQ)
    np.testing.assert_allclose(analysis.onsets, kept, atol=0.02)
    gap = np.diff(kept).argmax()
    np.testing.assert_allclose(spans(analysis, "pause"), [kept[gap : gap + 2]], atol=0.03)
    assert (analysis.rhythm, analysis.rhythm_reason[:7]) == ("other", "a pause")


def test_p_waves_alone_are_a_pause_throughout():
    analysis = analyse(0.65 * draw(sinus(30), "P", 30), SFREQ)
    assert (len(analysis.onsets), spans(analysis, "pause")) == (0, [(0, 30)])
    assert_not_sinus(analysis, "pause", "a pause")


@pytest.mark.parametrize("ratios", [[4], [3], [4, 2, 3, 4, 4]])
def test_flutter_is_named(ratios):
    signal = draw(0.1 + 0.21 * np.resize(ratios, 40).cumsum(), "n")
    signal += 0.11 * sawtooth(2 * np.pi * np.arange(len(signal)) / SFREQ / 0.21, 0.75)
    analysis = analyse(signal, SFREQ)
    assert_not_sinus(analysis, "flutter", "atrial flutter")
    assert "af" not in kinds(analysis)
    assert analysis.beats["N"] == 40


@pytest.mark.parametrize(("sfreq", "height"), [(250, 1.2), (500, 0.25), (1000, 0.25)])
def test_pacing_is_named_and_its_beats_are_q(sfreq, height):
    times = np.arange(0.7, 29.5, 60 / 70)
    signal = draw(times, "V", 30, sfreq, noise=0.004)
    signal[np.round((times - 0.09) * sfreq).astype(int)] += height
    analysis = analyse(signal, sfreq)
    assert_not_sinus(analysis, "paced", "pacing")
    assert (kinds(analysis), analysis.beats["Q"]) == (["paced"], len(times))


def test_interference_in_short_pulses_is_no_pacing():
    signal = draw(sinus(30), seconds=30, sfreq=500, noise=0.004)
    signal[np.random.default_rng(0).integers(len(signal), size=60)] += 0.3
    assert "paced" not in kinds(analyse(signal, 500))


@pytest.mark.parametrize("cycle", [2, 3])
def test_second_degree_block_is_named(cycle):
    atria = sinus(60, 0.75)
    conducted = atria[np.arange(len(atria)) % cycle > 0]
    analysis = analyse(draw(conducted + 0.18, "n", 60) + p_waves(atria, 60), SFREQ)
    assert_not_sinus(analysis, "av-block", "AV block")
    assert "af" not in kinds(analysis)


def test_a_slow_sinus_is_no_block():
    analysis = analyse(draw(sinus(60, 1.5)), SFREQ)
    assert (kinds(analysis), analysis.rhythm_reason) == (["bradycardia"], "sinus bradycardia")
    assert analysis.hrv is not None


@pytest.mark.parametrize(("rate", "pace"), [(45, 1.1), (110, 0.85), (160, 0.7)])
def test_a_strip_of_ventricular_beats_alone_has_no_normal_beat(rate, pace):
    times = np.arange(0.4, 14.7, 60 / rate)
    analysis = analyse(draw(times, "V", 15, pace=pace), SFREQ)
    assert analysis.beats["V"] == len(analysis.onsets) == len(times)
    assert_not_sinus(analysis, "wide-rhythm", "a ventricular run")
    assert "af" not in kinds(analysis)


def test_a_bundle_branch_block_is_no_wide_rhythm():
    analysis = analyse(draw(sinus(30), "B"), SFREQ)
    assert (analysis.episodes, set(analysis.labels)) == ([], {"N"})


def test_a_narrow_tachycardia_without_p_waves_is_svt():
    analysis = analyse(draw(np.arange(0.3, 14.8, 60 / 175), "n", 15, pace=0.65), SFREQ)
    assert_not_sinus(analysis, "svt", "supraventricular tachycardia")
    assert "af" not in kinds(analysis)


def test_a_sinus_tachycardia_with_ectopic_beats_is_no_fibrillation():
    beats = "NNNSNNNNVNNSNNNNNVNNN"
    early = np.array([beat != "N" for beat in beats])
    times = 0.52 * (np.where(early, 0.72, 1) + 0.2 * np.roll(early, 1)).cumsum()
    analysis = analyse(draw(times, beats, pace=0.8), SFREQ)
    assert kinds(analysis) == ["tachycardia"]
    assert analysis.rhythm_reason == "sinus tachycardia with ectopic beats"


def test_a_long_atrial_tachycardia_is_s_from_start_to_end():
    beats = "N" * 150 + "S" * 700 + "N" * 150
    signal, times = hearts.spelt(beats)
    analysis = analyse(signal, SFREQ)
    assert "".join(analysis.labels) == beats
    np.testing.assert_allclose(spans(analysis, "svt"), [times[[150, -151]]], atol=1)


def test_a_regular_rhythm_without_p_waves_is_not_called_sinus():
    analysis = analyse(draw(np.arange(0.5, 29.5, 1.0), "n", 30, noise=0.004), SFREQ)
    assert (analysis.rhythm, analysis.hrv) == ("other", None)
    assert "P waves" in analysis.rhythm_reason


@pytest.mark.parametrize("seed", range(3))
def test_electrode_motion_makes_no_fibrillation_and_no_couplet(seed):
    signal, rng = hearts.spelt("NNNVNNNNNV" * 12 + "NN")[0], np.random.default_rng(seed)
    motion = [np.convolve(rng.standard_normal(len(signal)), np.hanning(40), "same") for _ in "12"]
    analysis = analyse([signal + 0.3 * lead / lead.std() for lead in motion], SFREQ)
    assert not {"af", "couplet", "v-run"} & set(kinds(analysis))
    assert len(analysis.onsets) > 110


def test_beats_at_the_ends_of_a_strip_keep_their_class():
    times = 0.08 + 0.82 * np.arange(13)
    assert "".join(analyse(draw(times, seconds=10), SFREQ).labels) == "N" * 13


@pytest.mark.parametrize(("interval", "is_run"), [(0.443, False), (0.37, True)])
def test_a_run_of_s_must_come_early(interval, is_run):
    is_atrial = np.repeat([False, True, False], [8, 4, 8])
    rr = np.where(is_atrial, interval, 0.445)
    assert find_non_premature_runs(is_atrial, ~is_atrial, rr).sum() == 4 * (not is_run)


@pytest.mark.parametrize(
    ("intervals", "expected"),
    [
        ([0.8] * 20 + [0.45] * 300 + [0.85] * 20, range(20, 320)),
        ([0.8] * 20 + [0.45] * 300, range(20, 320)),
        ([0.45] * 300 + [0.85] * 20, range(1, 300)),
        ([0.8] * 20 + [*np.linspace(0.5, 0.8, 300)], ()),  # a sinus node slows down gradually
        ([0.8] * 20 + [*np.linspace(0.8, 0.45, 30)] + [0.45] * 200, ()),
        ([0.8] * 20 + [0.4, 0.55] * 100 + [0.8] * 20, ()),
    ],
)
def test_a_paroxysm_is_regular_and_has_abrupt_ends(intervals, expected):
    everywhere = np.ones(len(intervals))
    mask = find_paroxysms(0.3 * everywhere, everywhere > 0, np.array(intervals))
    assert np.flatnonzero(mask).tolist() == list(expected)


@pytest.mark.parametrize(
    ("lead_in", "is_kept"), [(np.linspace(0.8, 0.35, 200), False), ([0.8] * 200, True), ([], True)]
)
def test_a_tachycardia_that_builds_up_gradually_is_sinus(lead_in, is_kept):
    rr = np.r_[lead_in, [0.35] * 100]
    mask = np.arange(len(rr)) >= len(rr) - 80
    assert drop_sinus_tachycardias(mask, rr).sum() == 80 * is_kept


def test_a_very_wide_conducted_beat_is_not_ventricular_where_the_network_wavers():
    p_rhythm = np.repeat(np.float32([0.1, 0.9, 0.9, 0.9]), 50)
    correlation = np.repeat(np.float32([0.97, 0.97, 0.97, 0.2]), 50)
    rr = np.repeat([0.6, 0.6, 0.35, 0.6], 50)
    mask = find_conducted_beats(p_rhythm, correlation, rr)
    assert mask[25::50].tolist() == [True, True, False, False]
    assert not find_conducted_beats(p_rhythm[50:], correlation[50:], rr[50:]).any()


def test_conducted_beats_among_paced_ones_are_no_couplet():
    beats = "V" * 14 + "nn" + "V" * 14
    times = np.where(np.array([*beats]) == "n", 0.72, 0.86).cumsum()
    signal = draw(times, beats, sfreq=500, noise=0.004)
    signal[np.round((np.delete(times, [14, 15]) - 0.09) * 500).astype(int)] += 0.5
    analysis = analyse(signal, 500)
    assert (set(kinds(analysis)), analysis.beats["V"]) == ({"paced"}, 0)


@pytest.mark.parametrize(("wave", "is_dropped"), [("P", True), ("n", False)])
def test_a_doubtful_peak_in_a_pause_is_dropped_only_if_it_is_small(wave, is_dropped):
    times = sinus(20)
    is_doubtful = (times > 8) & (times < 13)
    lead = Lead("", draw(times, np.where(is_doubtful, wave, "N")), SFREQ)
    mask = find_p_waves([lead], times, np.where(is_doubtful, 0.7, 1))
    assert mask.tolist() == (is_doubtful & is_dropped).tolist()
