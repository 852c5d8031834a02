"""Triggers, streams and channel names that are easy to misread without an error."""

import json
import warnings
from datetime import UTC, datetime
from pathlib import Path

import devices
import edfio
import formats
import mne
import numpy as np
import pytest
import wfdb
from commands import run, table
from typer.testing import CliRunner

from neurograph_tsc import NeuroGraphClassifier
from physioprior import InputError, read_trials
from physioprior.cli.arguments import ModelArgs
from physioprior.cli.main import app
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.io.channels import stream_channels
from physioprior.io.opening import open_recording
from physioprior.io.trials.epoching import apply_montage
from physioprior.live.listener import Connected
from physioprior.live.stream_channels import StreamChannels

TAKE = devices.eeg(4, 100, trials=12)
CLASSES = ["1", "2"] * 6


def read(path, events=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trials = read_trials(path, events, **{"tmax": 1} | options)
    return trials, " ".join(str(warning.message) for warning in caught)


def inspected(path):
    return json.loads(CliRunner().invoke(app, ["inspect", str(path), "--json"]).stdout)[0]


def assert_clean(trials, labels=CLASSES, rows=slice(None)):
    assert trials.labels.tolist() == np.array(labels)[rows].tolist()
    signals = trials.pick(devices.SITES[:4]).signals
    np.testing.assert_allclose(signals, TAKE.trials()[rows], atol=0.006)


def with_triggers(**triggers):
    info = mne.create_info(
        [*devices.SITES[:4], *triggers], 100, ["eeg"] * 4 + ["stim"] * len(triggers)
    )
    raw = mne.io.RawArray(
        np.vstack([1e-6 * TAKE.values, *triggers.values()]), info, verbose="error"
    )
    raw.save("run_raw.fif", verbose="error")
    return "run_raw.fif"


def pulses(codes, start=0, stop=5):
    line = np.zeros(len(TAKE.rows))
    for first, code in zip(TAKE.starts, codes, strict=True):
        line[first + start : first + stop] = code
    return line


def edf(names, values, sfreq, texts=(), seconds=1.25, trigger=None):
    whole = values.shape[1] // sfreq * sfreq
    signals = [
        edfio.EdfSignal(row[:whole], sfreq, label=name, physical_dimension="uV")
        for name, row in zip(names, values, strict=True)
    ]
    if trigger is not None:
        signals.append(edfio.EdfSignal(trigger[:whole], sfreq, label="Trigger"))
    marks = [edfio.EdfAnnotation(0.25 + seconds * n, None, text) for n, text in enumerate(texts)]
    edfio.Edf(signals, annotations=marks).write("run.edf")
    return Path("run.edf")


def test_codes_that_edf_stores_as_fractions():
    codes = [1, 2, 3, 4] * 3
    path = edf(devices.SITES[:4], TAKE.values, 100, trigger=pulses(codes))
    assert edfio.read_edf(path).signals[-1].data[TAKE.starts[1]] != 2
    assert_clean(read(path)[0], list(map(str, codes)))


@pytest.mark.parametrize("early", [False, True])
def test_a_button_during_a_cue_starts_no_trial(early):
    line = pulses(TAKE.codes, 0, 80) + pulses([16] * 12, 30, 50)
    line[TAKE.starts[3] - 10 : TAKE.starts[3] + 10] += 16 * early
    path = with_triggers(STI=line)
    assert_clean(read(path, "1,2")[0])
    assert_clean(read(path)[0])


@pytest.mark.parametrize("markers", [None, "STI001,STI002", "sti002, sti001"])
def test_each_trigger_line_is_a_class(markers):
    path = with_triggers(STI001=pulses([5, 0] * 6), STI002=pulses([0, 5] * 6))
    assert_clean(read(path, markers=markers)[0], ["STI001", "STI002"] * 6)


def test_no_trial_or_beat_interval_spans_a_new_segment(eeg):
    path = eeg.write(Path("run.vhdr"))
    with path.with_suffix(".vmrk").open("a") as file:
        file.write(f"Mk99=New Segment,,{int(128 * eeg.ONSETS[2]) + 65},1,0,20200101100500000000\n")
    trials, notes = read(path)
    assert "left out 1 trial in spans marked BAD, or across a boundary or New Segment" in notes
    expected = np.delete(eeg.trials()[..., :128], 2, 0)
    np.testing.assert_allclose(trials.pick(eeg.NAMES).signals, expected, atol=0.01)
    assert np.isnan(open_recording(path).trace("C3").values).sum() == 8


def test_openvibes_names_are_the_gdf_codes():
    names = ["Start_Of_Trial", "Left", "End_Of_Trial", "Start_Of_Trial", "Right", "End_Of_Trial"]
    texts = [*(f"OVTK_GDF_{name}" for name in names), "OVTK_StimulationId_Beep"] * 3
    path = edf(["C3", "Cz", "C4"], devices.eeg(3, 100, 30).values, 100, texts)
    assert inspected(path)["events"] == {"OVTK_GDF_Left": 3, "OVTK_GDF_Right": 3}
    for events in ("769=a,770=b", "OVTK_GDF_Left=a,OVTK_GDF_Right=b"):
        assert read(path, events)[0].labels.tolist() == ["a", "b"] * 3
    result = run(["predict", str(path), "--model", "hands"], "pa_tcnet")
    assert [float(row["onset_s"]) for row in table(result)] == [1.5, 5.25, 10.25, 14, 19, 22.75]


@pytest.mark.parametrize("typos", [1, 3])
def test_misspelt_events_are_named(typos):
    texts = ["left", "right"] * 6 + ["lfet"] * typos
    path = edf(["C3", "Cz", "C4"], devices.eeg(3, 100, 20).values, 100, texts)
    result = run(["predict", str(path), "--model", "hands"], "pa_tcnet")
    assert f"lfet ({typos}) start no trial" in result.stderr


def test_emotivs_text_markers_come_from_its_json():
    take = devices.eeg(5, 128, spelling="")
    path = devices.emotiv(take)
    assert "6 markers have their values in EmotivPRO's JSON" in " ".join(inspected(path)["notes"])
    for name, late, words in (("emotivcortex", 0, ("left", "right")), ("emotiv2", 99, "ab")):
        times = (datetime.fromtimestamp(devices.UNIX + late + n / 128, UTC) for n in take.starts)
        markers = [
            {"index": n + 1, "label": "cue", "value": words[n % 2], "startDatetime": t.isoformat()}
            for n, t in enumerate(times)
        ]
        Path(f"{name}.marker.json").write_text(json.dumps({"Markers": markers}))
    assert read(path)[0].labels.tolist() == ["left", "right"] * 3


@pytest.mark.parametrize("bare_rows", [12, 1500])
def test_muse_lsls_marker_column_may_lack_a_name(bare_rows):
    path = devices.muse_lsl(devices.eeg(4, 256, trials=8))
    lines = path.read_text().splitlines()
    lines[: bare_rows + 1] = [line.rpartition(",")[0] for line in lines[: bare_rows + 1]]
    path.write_text("\n".join(lines))
    recording = open_recording(path)
    expected = (["1", "2"] * 4)[5 * (bare_rows > 12) :]
    assert (recording.sfreq, recording.event_sources[0].names) == (256, expected)


def test_labcharts_comments_are_events_and_its_blocks_stay_apart():
    take = devices.ecg(2, 200)
    with pytest.warns(UserWarning, match="2 blocks"):
        recording = open_recording(devices.labchart(take, blocks=2))
    count, events = len(take.rows), recording.event_sources[0]
    assert (events.names, (200 * events.onsets).round().tolist()) == (
        ["stand up"] * 2,
        [900, count + 1100],
    )
    assert np.flatnonzero(np.isnan(recording.trace("ECG").values)).tolist() == [
        *range(count, count + 200)
    ]


def xdf(*parts, markers_at=100, nominal=100):
    """Each part is a stream of the same description: its rows, and their timestamps."""
    content = b"XDF:" + formats.xdf_chunk(1, b"<info><version>1.0</version></info>")
    content += formats.xdf_stream(1, "Markers", 0, CLASSES, markers_at + TAKE.starts / 100)
    for number, (rows, stamps) in enumerate(parts, 2):
        samples = TAKE.values.T[rows]
        content += formats.xdf_stream(number, "EEG", nominal, samples, stamps, devices.SITES[:4])
    return formats.saved("run.xdf", content)


STAMPS = 100 + np.array(TAKE.rows) / 100


def test_a_restarted_stream_continues_the_recording():
    trials, notes = read(xdf((slice(700), STAMPS[:700]), (slice(740, None), STAMPS[740:])))
    assert "0.4 s are missing, in 1 gap" in notes
    assert_clean(trials, rows=np.arange(12) != 5)


def test_chunks_that_are_stamped_late_lose_no_sample():
    late = np.random.default_rng(0).uniform(-0.15, 0.15, 99)[np.array(TAKE.rows) // 30]
    recording = open_recording(xdf((slice(None), STAMPS + late)))
    assert recording.n_samples == len(TAKE.rows)
    np.testing.assert_allclose(recording.event_sources[0].onsets, TAKE.starts / 100, atol=0.05)


def test_a_streams_nominal_rate_against_its_timestamps():
    trials, notes = read(xdf((slice(None), STAMPS), nominal=108))
    assert (trials.sfreq, "header says 108 Hz" in notes) == (100, True)
    with pytest.raises(InputError, match="200 Hz, and its times say 100 Hz"):
        read(path := xdf((slice(None), STAMPS), nominal=200))
    assert_clean(read(path, sfreq=100)[0])


def test_streams_on_different_clocks():
    with pytest.raises(InputError, match=r"lie 1\.7e\+09 s outside.*different clocks"):
        read(xdf((slice(None), STAMPS + 1.7e9)))


def test_annotations_that_count_at_their_own_rate():
    formats.wfdb(devices.ecg(1, 360))
    beats = devices.heart().peaks / 360
    wfdb.wrann("record", "atr", np.round(250 * beats).astype(int), ["N"] * len(beats), fs=250)
    rows = table(run(["predict", "record", "--events", "N"], "pinnac"))
    assert [float(row["onset_s"]) for row in rows] == pytest.approx(beats, abs=0.02)


def test_a_truncated_record_keeps_the_annotations_of_its_intact_part():
    formats.wfdb(devices.ecg(1, 360))
    peaks = devices.heart().peaks
    wfdb.wrann("record", "atr", peaks, ["N"] * len(peaks))
    Path("record.dat").write_bytes(Path("record.dat").read_bytes()[: 2 * (peaks[11] + 150)])
    assert len(table(run(["predict", "record", "--events", "N"], "pinnac"))) == 12


def streamed(channels, select):
    stream = StreamChannels(Connected("here", 250, channels), select, None)
    return list(stream.names), stream.rows


def test_names_with_a_common_reference_are_sites():
    names = [f"EEG {site}-Pz" for site in ("C3", "Cz", "C4", "F3", "CM", "X1")]
    path = edf(names, devices.eeg(6, 100, 14).values, 100, ["left", "right"] * 5)
    sites = ["C3", "Cz", "C4", "F3"]
    assert (inspected(path)["eeg"], set(read(path)[0].ch_names)) == (sites, set(sites))
    assert read(path, channels=["EEG C4-Pz"])[0].ch_names == ("C4",)
    channels = stream_channels([{"label": name} for name in names], 6, "EEG")
    assert streamed(channels, lambda recording: recording.eeg) == (sites, [0, 1, 2, 3])
    assert len(table(run(["predict", str(path), "--model", "hands"], "pa_tcnet"))) == 10
    bipolar = ["F3-C3", "C3-P3", "F4-C4"]
    assert open_recording(edf(bipolar, devices.eeg(3, 100).values, 100)).eeg == bipolar


@pytest.mark.parametrize(
    ("count", "left", "right"), [(128, "D19", "B22"), (64, "A13", "B18"), (96, None, None)]
)
def test_biosemis_c3_is_not_the_hand_area(count, left, right):
    names = [f"{'ABCD'[n // 32]}{n % 32 + 1}" for n in range(count)]
    path = edf(names, devices.eeg(count, 64, 8).values, 64, ["left", "right"] * 3)
    trials = read(path)[0]
    assert len(trials.ch_names) == len(inspected(path)["eeg"]) == count
    if left is None:
        assert "C3" not in trials.ch_names
        assert "--montage" in run(["predict", str(path), "--model", "hands"], "pa_tcnet", 2).stderr
        return
    with pytest.raises(InputError, match="channels A1 are missing"):  # the earlobe
        read(path, channels=["A1", "C3"])
    by_number = read(path, channels=[left, right])[0]
    np.testing.assert_array_equal(trials.pick(["C3", "C4"]).signals, by_number.signals)
    all_by_number = read(path, channels=names)[0]  # as a model of an earlier release asks
    np.testing.assert_array_equal(all_by_number.pick(["C3", "C4"]).signals, by_number.signals)
    channels = stream_channels([{"label": name} for name in names], count, "EEG")
    assert streamed(channels, lambda _: ["C3", "C4"])[1] == [names.index(left), names.index(right)]


def test_an_unnamed_ecg_is_eeg_for_no_command():
    heart = devices.ecg(1, 128).values[0]
    values = np.vstack([devices.eeg(3, 128, 13).values[:, : len(heart)], heart])
    names = [f"Channel {number}" for number in (1, 2, 3, 4)]
    path = edf(names, values, 128, ["left", "right"] * 4)
    summary, (trials, notes) = inspected(path), read(path)
    assert (summary["eeg"], summary["ecg"], list(trials.ch_names)) == (
        names[:3],
        names[3:],
        names[:3],
    )
    assert "Channel 4 (an ECG, by its waveform)" in notes
    result = run(["fit", str(path), "--tmax=1", "--budget=smoke", "--folds=0", "--out=model"])
    assert "EEG channels: Channel 1, Channel 2, Channel 3." in result.stdout
    assert list(read(path, channels=names)[0].ch_names) == names
    args = ModelArgs(Path("model"), montage=None, device="cpu")
    loaded = LoadedModel.load(NeuroGraphClassifier, args.model, args)
    assert streamed(stream_channels([], 4, "EEG"), loaded.match_channels) == (names[:3], [0, 1, 2])


def test_an_electrode_of_the_af_row_is_a_site_whatever_it_picks_up():
    heart = devices.ecg(1, 128).values[0]
    values = np.vstack([devices.eeg(1, 128, 13).values[:, : len(heart)], heart])
    assert open_recording(edf(["AF3", "AF4"], values, 128)).eeg == ["AF3", "AF4"]


def test_a_muscles_regular_spikes_are_no_ecg():
    values = devices.eeg(4, 128, 13).values
    values[3, ::50] += 120
    names = [f"Channel {number}" for number in (1, 2, 3, 4)]
    assert open_recording(edf(names, values, 128)).eeg == names


@pytest.mark.parametrize("montage", [None, devices.SITES[:8], [*devices.SITES[:8], *"-" * 9]])
def test_unicorns_nameless_stream_of_17_channels_has_8_of_eeg(montage):
    fitted = open_recording(devices.unicorn(devices.eeg())).eeg

    def select(recording):
        if montage:
            apply_montage(recording, montage)
        return devices.SITES[:8] if montage else fitted

    assert streamed(stream_channels([], 17, "Data"), select)[1] == list(range(8))
    if not montage:
        assert streamed(stream_channels([], 8, "EEG"), select)[1] == list(range(8))
