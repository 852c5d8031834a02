"""Several leads at once: one may fail, and a pause needs them all."""

import hearts
import numpy as np
import pytest
import wfdb
from hearts import SFREQ, draw, sinus

from physioprior import InputError
from pinnac import analyse

TIMES = sinus(60)
FIRST = draw(TIMES, seconds=60)
SECOND = -0.6 * draw(TIMES + 0.02, "B", 60, noise=0.03)
SAMPLE_TIMES = np.arange(len(FIRST)) / SFREQ
NOISE = np.random.default_rng(5).standard_normal(len(FIRST))
FAULTS = {"faint": 0.01 * NOISE, "flat": 0 * NOISE, "lost": np.nan * NOISE, "loud": 3 * NOISE}


def during(start, end, fault, lead):
    return np.where((start < SAMPLE_TIMES) & (end > SAMPLE_TIMES), fault, lead)


def kinds(analysis):
    return [episode.kind for episode in analysis.episodes]


def write(leads):
    signals = np.transpose([*leads.values()])
    wfdb.wrsamp("a", SFREQ, ["mV"] * len(leads), [*leads], signals, fmt=["16"] * len(leads))
    return "a"


@pytest.mark.parametrize("fault", FAULTS)
def test_leads_that_fail_in_turn_lose_no_beat_and_bend_no_interval(fault):
    leads = [during(10.1, 22.1, FAULTS[fault], FIRST), during(35, 47, FAULTS[fault], SECOND)]
    analysis = analyse(leads, SFREQ)
    assert (analysis.episodes, set(analysis.labels), analysis.hrv_withheld) == ([], {"N"}, None)
    np.testing.assert_allclose(analysis.onsets, TIMES, atol=0.012)


def test_a_pause_in_all_leads_is_one_whatever_a_noisy_lead_does():
    times = TIMES[(TIMES < 20) | (TIMES > 27)]
    first, second = draw(times, seconds=60), draw(times, "B", 60)
    for other in (second, during(19, 29, FAULTS["loud"], second)):
        (pause,) = analyse([first, other], SFREQ).episodes
        assert pause.kind == "pause"
        assert pause.duration_s == pytest.approx(np.diff(times).max(), abs=0.05)


def test_time_is_unusable_only_where_every_lead_is():
    leads = [during(10, 30, np.nan, FIRST), during(24, 40, np.nan, SECOND)]
    (episode,) = analyse(leads, SFREQ).episodes
    assert (episode.kind, episode.onset_s) == ("unusable", pytest.approx(24, abs=0.2))
    assert episode.duration_s == pytest.approx(6, abs=0.3)


def test_one_shaken_electrode_is_no_fast_activity():
    analysis = analyse([during(20, 35, 1.5 * hearts.flutter(60), FIRST), SECOND], SFREQ)
    assert (analysis.episodes, len(analysis.onsets)) == ([], len(TIMES))


@pytest.mark.parametrize(
    ("other", "note"),
    [
        (0.01 * NOISE, "No ECG was found in lead V1"),
        (draw(sinus(60, 0.67), seconds=60), "beats of lead V1 are not those of the other"),
    ],
)
def test_a_lead_without_this_heart_is_left_out_with_a_note(other, note):
    with pytest.warns(UserWarning, match=note):
        analysis = analyse(write({"II": FIRST, "V1": other}))
    assert analysis.leads == ["lead II"]
    assert analysis.episodes == []
    assert len(analysis.onsets) == len(TIMES)


def test_leads_are_chosen_by_name_or_number():
    record = write({"V1": SECOND, "II": FIRST, "I": 0.5 * FIRST})
    assert analyse(record).leads == ["lead II", "lead I", "lead V1"]
    for selection in ("v1, II", ["V1", 2], "1,2,1"):
        assert analyse(record, lead=selection).leads == ["lead V1", "lead II"]
    for selection, words in {"II,": "empty name", "II,V9": "no lead V9"}.items():
        with pytest.raises(InputError, match=words):
            analyse(record, lead=selection)


def test_a_long_recording_is_read_in_three_leads_that_differ(monkeypatch):
    monkeypatch.setattr("pinnac.ecg.files._LONG_DURATION", 30)
    record = write(dict.fromkeys(("I", "II", "III", "V1", "V5"), FIRST))
    with pytest.warns(UserWarning, match="Only 3 of its leads"):
        assert analyse(record).leads == ["lead II", "lead V5", "lead V1"]


def test_the_separate_recordings_of_a_withings_export_are_no_leads(tmp_path):
    cells = (",".join(map(str, np.round(1000 * lead).astype(int))) for lead in (FIRST, FIRST[::-1]))
    rows = "".join(f'2024-01-31,ECG,{SFREQ},1,"{samples}"\n' for samples in cells)
    (path := tmp_path / "signal.csv").write_text(f"date,type,frequency,wearposition,signal\n{rows}")
    with pytest.warns(UserWarning, match="of which the first is used"):
        assert len(analyse(path).leads) == 1
    with (
        pytest.warns(UserWarning, match="2 ECGs"),
        pytest.raises(InputError, match="not recorded together"),
    ):
        analyse(path, lead="1,2")
