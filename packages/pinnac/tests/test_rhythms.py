"""What ``analyse`` makes of rhythms whose truth is known."""

import warnings

import hearts
import numpy as np
import pytest
from hearts import SFREQ, draw, sinus
from scipy.signal import sawtooth

from physioprior import InputError
from pinnac import analyse
from pinnac.ecg.beat_windows import extract_beats
from pinnac.ecg.detection import detection_from_annotations
from pinnac.ecg.lead import Lead
from pinnac.ecg.ventricular_runs import find_conducted_runs
from pinnac.features.sequence_rows import rows_from_beats
from pinnac.rhythm.rules.fibrillation import absorb_adjoining_runs

PLAIN = draw(sinus(40), seconds=40)


def spans(analysis, kind):
    return [(e.onset_s, e.onset_s + e.duration_s) for e in analysis.episodes if e.kind == kind]


def kinds(analysis):
    return [episode.kind for episode in analysis.episodes]


def test_a_plain_rhythm_has_no_episode():
    analysis = analyse(PLAIN, SFREQ)
    assert (analysis.rhythm, analysis.episodes, set(analysis.labels)) == ("sinus", [], {"N"})
    np.testing.assert_allclose(analysis.onsets, sinus(40), atol=0.006)
    assert analysis.heart_rate == pytest.approx({"mean": 75, "min": 75, "max": 75}, abs=0.7)


@pytest.mark.parametrize("hertz", [3.5, 5, 6.5])
def test_flutter_is_fast_activity_and_never_unusable(hertz):
    analysis = analyse(np.r_[PLAIN, hearts.flutter(20, hertz), PLAIN], SFREQ)
    assert (kinds(analysis), analysis.rhythm) == (["fast-activity"], "other")
    np.testing.assert_allclose(spans(analysis, "fast-activity"), [(40, 60)], atol=1.5)
    assert not ((analysis.onsets > 41) & (analysis.onsets < 59)).any()
    assert analysis.heart_rate["mean"] == pytest.approx(75, abs=2)


@pytest.mark.parametrize("size", [0.15, 0.3])
def test_fibrillation_goes_on_behind_a_pacemakers_artefacts(size):
    paced = size * hearts.flutter(30, 5) + draw(np.arange(0.5, 29.6, 0.95), seconds=30)
    analysis = analyse(np.r_[PLAIN, 0.5 * hearts.flutter(15, 5), paced, PLAIN], SFREQ)
    np.testing.assert_allclose(spans(analysis, "fast-activity"), [(40, 85)], atol=2.5)


def test_atrial_fibrillation_after_fast_activity_is_not_part_of_it():
    analysis = analyse(np.r_[PLAIN, 0.5 * hearts.flutter(15, 5), hearts.fibrillation(60)], SFREQ)
    np.testing.assert_allclose(spans(analysis, "fast-activity"), [(40, 55)], atol=1.5)


def test_fast_activity_alone_is_a_finding_and_no_error():
    analysis = analyse(hearts.flutter(20), SFREQ)
    assert (kinds(analysis), len(analysis.onsets), analysis.hrv) == (["fast-activity"], 0, None)
    assert analysis.heart_rate == {"mean": None, "min": None, "max": None}


@pytest.mark.parametrize("seconds", [3, 10, 45])
@pytest.mark.parametrize("atria", ["still", "beating"])
def test_a_pause_has_its_length(seconds, atria):
    before = sinus(25)
    times = np.r_[before, sinus(25, start=before[-1] + seconds)]
    signal = draw(times)
    if atria == "beating":
        waves = np.arange(before[-1] + 0.63, before[-1] + seconds - 0.7, 0.8)
        signal += 0.65 * draw(waves, "P", len(signal) / SFREQ, noise=0)
    analysis = analyse(signal, SFREQ)
    assert kinds(analysis) == ["pause"]
    np.testing.assert_allclose(spans(analysis, "pause"), [before[-1] + [0, seconds]], atol=0.02)
    assert analysis.heart_rate["mean"] == pytest.approx(60 / np.diff(times).mean(), abs=0.1)
    assert analysis.hrv["sdnn_ms"] < 20


def test_a_heart_that_stops_for_good_has_a_pause():
    times = sinus(25)
    assert spans(analyse(draw(times, seconds=40), SFREQ), "pause") == [
        pytest.approx((times[-1], 40), abs=0.02)
    ]


def test_beats_that_noise_hides_are_no_pause():
    signal = PLAIN.copy()
    signal[15 * SFREQ : 23 * SFREQ] += 3 * np.random.default_rng(1).standard_normal(8 * SFREQ)
    analysis = analyse(signal, SFREQ)
    assert kinds(analysis) == ["unusable"]
    np.testing.assert_allclose(spans(analysis, "unusable"), [(15, 23)], atol=1)


def test_a_few_beats_in_each_half_minute_make_no_rhythm():
    signal = draw(sinus(120), seconds=120)
    signal[np.arange(len(signal)) / SFREQ % 30 > 6.5] = np.nan
    assert analyse(signal, SFREQ).rhythm == "unreadable"


def test_the_p_waves_of_a_complete_block_are_not_beats():
    beats = 0.9 + np.arange(35) * 60 / 35
    analysis = analyse(
        draw(beats, "n", 60) + draw(np.arange(0.3, 60, 0.74), "P", 60, noise=0), SFREQ
    )
    np.testing.assert_allclose(analysis.onsets, beats, atol=0.02)
    assert (kinds(analysis), analysis.rhythm_reason) == (["av-block", "bradycardia"], "AV block")


@pytest.mark.parametrize("rate", [25, 140, 220, 280, 300])
def test_the_rate_holds_from_25_to_300(rate):
    times = np.arange(0.5, 29.6, 60 / rate)
    analysis = analyse(draw(times, sfreq=500, pace=min((75 / rate) ** 0.6, 1.2)), 500)
    assert len(analysis.onsets) == len(times)
    assert analysis.heart_rate["mean"] == pytest.approx(rate, abs=0.5)
    expected = {25: ["bradycardia"], 140: ["tachycardia"]}  # no sinus node is as fast as the others
    assert kinds(analysis) == expected.get(rate, ["svt", "tachycardia", "s-run"])


def test_beats_of_an_odd_shape_are_all_found():
    import neurokit2

    analysis = analyse(neurokit2.ecg_simulate(30, 15000, 500, method="simple", random_state=1), 500)
    assert (len(analysis.onsets), analysis.episodes) == (35, [])


def test_a_sinus_that_speeds_up_has_no_s():
    gaps = np.interp(np.arange(260), [0, 50, 110, 170, 230], [1, 1, 0.42, 0.42, 1])
    analysis = analyse(draw(gaps.cumsum(), sfreq=128, pace=np.sqrt(gaps / 0.85)), 128)
    assert (analysis.beats["N"], analysis.beats["S"], kinds(analysis)) == (260, 0, ["tachycardia"])


def test_conducted_beats_that_widen_for_minutes_stay_normal():
    times = sinus(600, 0.52)
    narrow, wide = (draw(times, kind, pace=0.8, noise=0.03) for kind in "NB")
    share = np.interp(np.arange(len(wide)) / SFREQ, [200, 240, 360, 400], [0, 1, 1, 0])
    analysis = analyse(narrow + share * (wide - narrow), SFREQ)
    assert analysis.beats["N"] > 0.99 * len(times)


def test_interpolated_ventricular_beats_are_found():
    normal = sinus(60, 0.95)
    ectopic = normal[4::6] + 0.45
    signal = draw(normal, seconds=60) + draw(ectopic, "V", 60, noise=0)
    analysis = analyse(signal, SFREQ)
    assert (analysis.beats["N"], analysis.beats["V"]) == (len(normal), len(ectopic))


def test_motion_at_the_start_makes_no_ectopic_beat():
    rng, signal = np.random.default_rng(2), PLAIN.copy()
    motion = np.convolve(rng.standard_normal(5 * SFREQ), np.hanning(70), "same")
    signal[: 5 * SFREQ] += 1.5 * motion / motion.std() * np.linspace(1, 0, 5 * SFREQ)
    assert set(analyse(signal, SFREQ).labels) <= {"N", "Q"}


@pytest.mark.parametrize("gain", [0.1, 10])
def test_a_change_of_gain_loses_no_beat(gain):
    analysis = analyse(PLAIN * np.where(np.arange(len(PLAIN)) < 20.2 * SFREQ, 1, gain), SFREQ)
    np.testing.assert_allclose(analysis.onsets, sinus(40), atol=0.01)
    assert analysis.episodes == []
    assert set(analysis.labels) <= {"N", "Q"}


@pytest.mark.parametrize("seconds", [15, 30, 100])
def test_fibrillation_is_named_and_its_variability_withheld(seconds):
    analysis = analyse(hearts.fibrillation(seconds), SFREQ)
    assert (analysis.rhythm, analysis.hrv, analysis.beats["S"]) == ("af", None, 0)
    assert "fibrillation" in analysis.hrv_withheld
    np.testing.assert_allclose(spans(analysis, "af"), [(0, seconds)], atol=2.5)


def test_a_paroxysm_has_its_onset_and_no_s():
    analysis = analyse(np.r_[draw(sinus(120), seconds=119.5), hearts.fibrillation(60)], SFREQ)
    np.testing.assert_allclose(spans(analysis, "af"), [(119.5, 179.5)], atol=6)
    assert "S" not in analysis.labels[analysis.onsets >= spans(analysis, "af")[0][0]]
    assert analysis.rhythm == "other"


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [
        ("VV", "couplet"),
        ("VVVVV", "v-run"),
        ("SSSSS", "s-run"),
        ("VNVNVNV", "bigeminy"),
        ("VNNVNNVNNV", "trigeminy"),
        ("VNV", None),
    ],
)
def test_a_pattern_of_ectopic_beats_is_one_episode(pattern, kind):
    beats = "N" * 30 + pattern + "N" * 30
    signal, times = hearts.spelt(beats)
    analysis = analyse(signal, SFREQ)
    assert "".join(analysis.labels) == beats
    assert kinds(analysis) == [kind] * bool(kind)
    np.testing.assert_allclose(spans(analysis, kind), [times[[30, -31]]] * bool(kind), atol=0.03)


def test_a_long_ventricular_tachycardia_is_one_run():
    beats = "N" * 700 + "V" * 300 + "N" * 70
    analysis = analyse(hearts.spelt(beats)[0], SFREQ)
    assert "".join(analysis.labels) == beats
    assert kinds(analysis) == ["v-run", "wide-rhythm", "tachycardia"]


def test_the_conducted_beats_of_atrial_flutter_are_seldom_s_and_never_v():
    waves = np.tile([2] * 9 + [4, 2, 4, 4, 3], 8).cumsum()
    signal = draw(0.22 * waves, "n", pace=0.8)
    signal += 0.1 * sawtooth(2 * np.pi * np.arange(len(signal)) / SFREQ / 0.22, 0.7)
    analysis = analyse(np.r_[draw(sinus(200)), signal], SFREQ)
    assert analysis.beats["V"] == 0
    assert analysis.beats["S"] < 0.1 * len(waves)


def test_a_strip_that_is_mostly_ventricular_tachycardia_is_judged_against_its_sinus_beats():
    times, beats = np.r_[0.6 + 0.8 * np.arange(8), 6.65 + 0.36 * np.arange(64)], "N" * 8 + "V" * 64
    analysis = analyse(draw(times, beats, pace=np.repeat([1, 0.7], [8, 64])), SFREQ)
    assert "".join(analysis.labels) == beats


@pytest.mark.parametrize(
    ("before", "run", "after", "is_kept"),
    [
        ("N", "n" * 6, "N", False),  # the usual QRS
        ("B", "B" * 20, "B", False),  # another one, but so have the beats on both sides
        ("V", "V" * 6, "V", True),  # a short one may be part of a longer
        ("N", "V" * 20, "N", True),
        ("N", "V" * 20, "V", True),  # a sudden start suffices
    ],
)
def test_a_ventricular_run_has_its_own_qrs_and_a_sudden_end(before, run, after, is_kept):
    signal, times = hearts.spelt(before * 5 + run + after * 5 + "N" * 90)
    lead = Lead("", signal, SFREQ).preprocess(360, None)
    rows = rows_from_beats(extract_beats(lead, detection_from_annotations(lead, times))[0])
    ventricular = np.zeros(len(rows))
    ventricular[[*range(5, 5 + len(run)), 60]] = 0.8
    cleared = np.flatnonzero(find_conducted_runs(ventricular, rows)).tolist()
    assert cleared == ([] if is_kept else [*range(5, 5 + len(run))])


def test_atrial_bigeminy_is_no_run():
    beats = "N" * 30 + "SN" * 8 + "N" * 30
    assert "".join(analyse(hearts.spelt(beats)[0], SFREQ).labels) == beats


def test_an_atrial_run_that_adjoins_fibrillation_is_part_of_it():
    beats = np.array([*"SSSS....SSSS.FFFFF.SS....SSS"])
    mask = absorb_adjoining_runs(beats == "F", beats == "S")
    assert "".join(np.where(mask, "F", beats)) == "SSSS....FFFFFFFFFF.SS....SSS"


def test_no_pattern_spans_a_gap():
    signal, times = hearts.spelt("N" * 30 + "VV" + "N" * 9 + "VV" + "N" * 30)
    signal[round((times[31] + 0.45) * SFREQ) : round((times[41] - 0.3) * SFREQ)] = np.nan
    assert kinds(analyse(signal, SFREQ)) == ["couplet", "couplet", "unusable"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pulse_wave_is_refused(sign):
    phase = np.arange(30 * SFREQ) / SFREQ % 0.85
    pulse = np.exp(-(((phase - 0.2) / 0.1) ** 2)) + 0.4 * np.exp(-(((phase - 0.47) / 0.13) ** 2))
    with pytest.raises(InputError, match=r"another signal: a pulse wave"):
        analyse(sign * pulse + 0.003 * np.random.default_rng(0).normal(size=len(pulse)), SFREQ)


@pytest.mark.parametrize("rate", [400, 600])
def test_a_rodent_is_refused_with_the_highest_rate(rate):
    with pytest.raises(InputError, match=rf"about {rate} beats a minute.*highest rate.*300 bpm"):
        analyse(PLAIN, SFREQ * rate / 75)


def test_variability_agrees_with_neurokit_on_the_normal_intervals():
    import neurokit2

    kinds_of_beats = ("N" * 40 + "V" + "N" * 40 + "S") * 2 + "NNN"
    _, times = hearts.spelt(kinds_of_beats)
    times += 0.05 * np.sin(1.1 * times) + np.random.default_rng(3).normal(0, 0.006, len(times))
    analysis = analyse(draw(times, kinds_of_beats), SFREQ)
    ectopic = np.array([kind != "N" for kind in kinds_of_beats])
    np.testing.assert_array_equal(analysis.is_normal[1:], ~ectopic[1:] & ~ectopic[:-1])
    normal = {
        "RRI": analysis.rr_ms[analysis.is_normal],
        "RRI_Time": analysis.onsets[analysis.is_normal],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = neurokit2.hrv_time(normal).join(neurokit2.hrv_nonlinear(normal)).iloc[0]
    names = ("MeanNN", "SDNN", "RMSSD", "pNN50", "SD1", "SD2")
    expected = {
        key: reference[f"HRV_{name}"] for key, name in zip(analysis.hrv, names, strict=True)
    }
    assert analysis.hrv == pytest.approx(expected, abs=0.01)
    assert analysis.hrv["pnn50_percent"] > 1
    assert np.nanstd(analysis.rr_ms) > 1.3 * analysis.hrv["sdnn_ms"]


@pytest.mark.parametrize(
    ("beats", "why"), [("N" * 12, "fewer than 20"), ("NNNNV" * 16 + "N", "only 60%")]
)
def test_variability_is_withheld_where_it_would_mislead(beats, why):
    analysis = analyse(hearts.spelt(beats)[0], SFREQ)
    assert analysis.hrv is None
    assert why in analysis.hrv_withheld


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((PLAIN,), "sampling rate"),
        ((PLAIN, -1), "sfreq is -1"),
        ((PLAIN, 20), "at least 50"),
        ((np.ones((40, 2000)), SFREQ), "up to 15 as"),
        ((["a.csv", "b.csv"], SFREQ), "not real numbers"),
        ((PLAIN * 1j, SFREQ), "not real numbers"),
        (([], SFREQ), "too short"),
        (("absent.csv",), "no such file"),
    ],
)
def test_a_mistake_is_explained(arguments, words):
    with pytest.raises(InputError, match=words):
        analyse(*arguments)


def test_a_signal_may_be_counts_with_an_offset_in_a_column():
    counts = np.round(2**30 + 4000 * PLAIN).astype(np.int64)[:, None]
    np.testing.assert_allclose(analyse(counts, SFREQ).onsets, sinus(40), atol=0.006)
