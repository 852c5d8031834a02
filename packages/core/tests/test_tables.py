"""Tables of unknown origin: what is signal, when it was sampled, and where its trials are."""

import warnings
from collections import Counter
from pathlib import Path

import devices
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from physioprior import InputError, read_trials
from physioprior.io.opening import open_recording
from physioprior.io.tables.clock import fit_clock

pytestmark = pytest.mark.filterwarnings("ignore:.*states no unit")

SIGNAL = devices.eeg(4, 128, trials=16)
ROWS = np.arange(2560)
EEG = dict(zip(("C3", "Cz", "Pz", "C4"), SIGNAL.values[:, ROWS], strict=True))
NOISE = np.random.default_rng(1).normal(size=(6, 2560))


def write_table(header=True, **columns):
    rows = zip(*columns.values(), strict=True)
    return SIGNAL.save("table.csv", [], [*[list(columns)] * header, *rows])


def write_labelled(*runs, length=128, **more):
    """Write a table whose column `label` has these values, each for ``length`` rows."""
    labels = np.repeat(runs, length)
    rows = ROWS[: len(labels)]
    eeg = {name: values[rows] for name, values in EEG.items()}
    return write_table(time=rows / 128, **eeg, label=labels, **more)


def read_with_notes(path, *events, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trials = read_trials(path, events or None, **{"tmax": 1} | options)
    return trials, " ".join(str(warning.message) for warning in caught)


NOT_SIGNALS = {
    "counter": [ROWS + 5000],
    "wrapping counter": [ROWS % 16],
    "counter of packets": [ROWS // 12 % 256],
    "uptime": [(ROWS * 7.8125).round() + 99],
    "battery": [87 - ROWS // 900],
    "full battery": [0 * ROWS + 100],
    "flickering battery": [(3.7 + 0.004 * NOISE[0]).round(2)],
    "heart rate": [(72 + 3 * NOISE[0, ROWS // 128]).round()],
    "smooth heart rate": [(72 + 3 * np.sin(ROWS / 99)).round(3)],
    "marker": [(ROWS % 160 == 0) * (1 + ROWS // 160 % 2)],
    "label": [ROWS // 128 % 2],
    "accelerometer": list((0.01 * NOISE[:3] + [[0], [0.1], [1]]).round(3)),
    "accelerometer in mg": list((8 * NOISE[:3] + [[20], [-90], [990]]).round()),
    "accelerometer between zeros": list((0.01 * NOISE[:3] + 0.5).round(3) * (ROWS % 10 == 0)),
    "temperature": [(36.5 + 0.02 * NOISE[0]).round(3)],
    "and gyroscope": list((0.05 * NOISE + [[0], [0.1], [9.8], [0], [0], [0]]).round(3)),
}


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("kind", NOT_SIGNALS)
def test_other_sensors_are_recognised_by_their_values(kind, header):
    columns = [*EEG.values(), *NOT_SIGNALS[kind]]
    path = write_table(header, **{f"ch{n}": column for n, column in enumerate(columns, 1)})
    recording = open_recording(path, 128)
    assert recording.eeg == [f"{'ch' * header}{n}" for n in (1, 2, 3, 4)]
    assert len(recording.exclusion_reasons(recording.eeg)) == len(NOT_SIGNALS[kind])


def test_a_table_as_wide_as_a_brainflow_boards_keeps_its_channels():
    columns = [ROWS % 256, *devices.eeg(12, 128, 16).values[:, ROWS], devices.UNIX + ROWS / 128]
    path = write_table(False, **dict(zip("abcdefghijklmn", columns, strict=True)))
    assert len(open_recording(path).eeg) == 12


def test_other_sensors_are_recognised_by_name_and_flat_drifting_or_large_channels_stay():
    others = dict(zip(("Battery", "AccX", "gyro_y", "HR", "Temp", "Alpha_1"), NOISE, strict=True))
    unusual = {"b": 0 * ROWS, "c": EEG["Cz"] + 10 * ROWS, "d": 500 * EEG["Pz"]}
    path = write_table(a=EEG["C3"], **unusual, e=EEG["C4"], **others)
    assert open_recording(path, 128).eeg == list("abcde")


@given(
    st.sampled_from([125, 130, 250, 512]),
    st.sampled_from([1, 7, 20, 73]),
    st.floats(0, 0.03),
    st.booleans(),
)
def test_only_lost_packets_are_gaps(rate, packet, jitter, at_arrival):
    rows = np.arange(40 * rate)
    delays = np.random.default_rng(0).uniform(0, jitter, len(rows))[rows // packet]
    first = rows // packet * packet
    times = np.maximum.accumulate((first + (packet - 1) * at_arrival) / rate + delays)
    times = (devices.UNIX + times).round(3)
    whole = fit_clock(np.diff(times))
    assert (whole.rate, len(whole.gaps)) == (pytest.approx(rate, rel=1e-3), 0)
    start, count = first[20 * rate], -(-rate // packet) * packet
    broken = fit_clock(np.diff(np.delete(times, slice(start, start + count))))
    assert broken.rate == pytest.approx(rate, rel=2e-3)
    assert broken.gaps.tolist() == pytest.approx([start - 1], abs=jitter * rate)
    assert (broken.lost / rate).tolist() == pytest.approx([count / rate], abs=jitter + 0.003)


@pytest.mark.parametrize("stall", [0.3, 5])
def test_rows_that_arrive_late_and_catch_up_are_not_a_gap(stall):
    times = np.arange(15_000) / 250
    held = (times > 20) & (times < 20 + stall)
    times[held] = 20 + stall - (20 + stall - times[held]) / 100
    clock = fit_clock(np.diff(times))
    assert (clock.rate, len(clock.gaps)) == (250, 0)


def test_bursts_of_rows_a_tenth_of_a_millisecond_apart():
    signal = devices.eeg(4, 250, trials=12)
    rows = (
        [f"{devices.UNIX + n // 20 * 0.08 + n % 20 * 1e-4:.4f}", *signal.cells(n), mark]
        for n, mark in enumerate(signal.marks())
    )
    trials, _ = read_with_notes(
        signal.save("bursts.csv", [], [["timestamp", *EEG, "marker"], *rows])
    )
    assert (trials.sfreq, trials.labels.tolist()) == (250, ["1", "2"] * 6)
    np.testing.assert_allclose(trials.pick(EEG).signals, signal.trials(), atol=1e-4)


def test_a_counter_that_skips_shows_a_gap():
    kept = np.delete(ROWS, slice(300, 400))
    with pytest.warns(UserWarning, match=r"0\.781 s are missing, in 1 gap"):
        recording = open_recording(write_table(Counter=kept, C3=EEG["C3"][kept]), 128)
    assert np.flatnonzero(np.isnan(recording.trace("C3").values)).tolist() == list(range(300, 400))


def test_a_few_lost_samples_are_bridged_and_keep_the_rest_in_time():
    kept, wave = np.delete(ROWS, [*range(300, 305), *range(900, 904)]), np.sin(ROWS / 3) + ROWS / 9
    with pytest.warns(UserWarning, match="bridged 2 gaps"):
        recording = open_recording(write_table(time=kept / 128, C3=wave[kept]))
    assert recording.sfreq == 128
    expected = np.interp(ROWS, kept, wave[kept])
    np.testing.assert_allclose(recording.trace("C3").values, expected, atol=1e-4)


def test_a_last_time_that_was_cut_short_is_not_a_step_back():
    path = write_table(**EEG, time=100 + ROWS / 128)
    path.write_text(path.read_text()[:-10])
    assert (open_recording(path).sfreq, open_recording(path).n_samples) == (128, 2560)


def test_a_header_that_contradicts_the_times_is_refused_until_sfreq_decides():
    path = write_labelled(1, 2)
    path.write_text("fs = 256\n" + path.read_text())
    with pytest.raises(InputError, match=r"256 Hz, and its times say 128 Hz.*--sfreq"):
        open_recording(path)
    assert open_recording(path, 128).sfreq == 128
    path.write_text(path.read_text().replace("fs = 256", "Amplifier (0.5 - 70 Hz), mains 50 Hz"))
    assert open_recording(path).sfreq == 128


@pytest.mark.parametrize("unit", ["clock", "unix", "unix ms"])
def test_a_headset_logged_once_a_second_is_refused_for_its_rate(unit):
    times = {
        "clock": [f"2024-01-31 08:{n // 60:02}:{n % 60:02}.{n * 7 % 9:03}" for n in range(300)],
        "unix": devices.UNIX + ROWS[:300],
        "unix ms": 1000 * (devices.UNIX + ROWS[:300]),
    }
    raw = {
        f"RAW_{site}": 800 + column[:300]
        for site, column in zip(devices.MUSE, SIGNAL.values, strict=True)
    }
    with pytest.raises(InputError, match="Its rate is 1 Hz, which is too slow for EEG"):
        read_with_notes(write_table(TimeStamp=times[unit], **raw))


@pytest.mark.parametrize("runs", [(0, 1) * 10, (0, 1, 2) * 6, (2, 0, 1, 0, 2, 1) * 3])
def test_a_label_may_be_zero(runs):
    assert read_with_notes(write_labelled(*runs))[0].labels.tolist() == list(map(str, runs))


def test_a_zero_between_all_other_labels_is_a_pause_unless_it_is_asked_for():
    path = write_labelled(*(0, 1, 0, 2) * 4)
    trials, notes = read_with_notes(path)
    assert (trials.labels.tolist(), "0 (8) start no trial" in notes) == (["1", "2"] * 4, True)
    assert len(read_with_notes(path, 0, 1, 2)[0]) == 16


def test_a_label_in_another_case_is_the_same_label():
    labels = np.repeat(["left", "right"] * 10, 128).astype(object)
    labels[[5, 128, 400]] = "LEFT", "Right", "right."
    trials, _ = read_with_notes(write_table(time=ROWS / 128, **EEG, label=labels))
    assert trials.labels.tolist() == ["left", "right"] * 10


def test_a_zero_among_empty_cells_is_an_event():
    markers = np.where(ROWS % 256, "", ROWS // 256 % 2)
    assert (
        read_with_notes(write_table(time=ROWS / 128, **EEG, marker=markers))[0].labels.tolist()
        == ["0", "1"] * 5
    )


CLASSES = ["left", "left", "right", "left", "right", "right", "right", "left", "right", "left"] * 2


@pytest.mark.parametrize("separated_by", ["trial", "trial and its time", "length", "pauses"])
def test_neighbouring_trials_of_one_class_stay_apart(separated_by):
    columns = {"time": ROWS / 128, **EEG, "label": np.repeat(CLASSES, 128)}
    if separated_by.startswith("trial"):
        columns["trial"] = ROWS // 128 + 1
    if separated_by == "trial and its time":
        columns["time"] = ROWS % 128 / 128
    if separated_by == "pauses":
        columns["time"] = ROWS / 128 + ROWS // 128 * 3
    trials, notes = read_with_notes(write_table(**columns))
    assert (trials.sfreq, trials.labels.tolist()) == (128, CLASSES)
    np.testing.assert_allclose(trials.signals[:, 0].ravel(), EEG["C3"], atol=1e-4)
    assert ("count as 11 trials" in notes) == (separated_by == "length")


def test_labels_of_uneven_lengths_and_windows_that_outlast_them_get_a_note():
    uneven = write_labelled(*np.repeat(list("abababa"), (9, 8, 21, 8, 8, 30, 9)), length=16)
    assert "add a column named trial" in read_with_notes(uneven)[1]
    assert (
        "outlast their labels, which are held for 1 s"
        in read_with_notes(write_labelled(*(1, 2) * 9), tmax=2)[1]
    )


def test_a_column_of_any_name_may_hold_the_labels():
    sides = np.where(ROWS % 160 < 32, "Rest", np.where(ROWS // 160 % 2, "Right", "Left"))
    path = write_table(Time=ROWS / 128, **EEG, Direction=sides)
    trials, notes = read_with_notes(path)
    assert Counter(trials.labels) == {"Left": 8, "Right": 8}
    assert "Direction is taken for the events" in notes
    path = write_table(Time=ROWS / 128, **EEG, Direction=sides, Foot=np.roll(sides, 160))
    advice = "one of Direction, Foot holds them, name it with markers="
    with pytest.raises(InputError, match=advice):
        read_with_notes(path)
    assert read_with_notes(path, markers="foot")[0].labels.tolist() == ["Right", "Left"] * 8
    with pytest.raises(InputError, match=r"no events in Hand.*one of: Direction, Foot"):
        read_with_notes(path, markers="Hand")


def test_a_heart_rate_is_never_taken_for_labels():
    with pytest.raises(InputError, match="Nothing in it is named as events"):
        read_with_notes(write_table(Time=ROWS / 128, **EEG, extra=72 + ROWS // 128 % 3))


@pytest.mark.parametrize(("units", "gain"), [("s\ts\tn/a", 1), ("[ms]\t[ms]\t", 1000)])
def test_a_table_of_events_may_have_a_row_of_units_and_an_untimed_row(units, gain):
    rows = [f"{gain * n}\t{gain}\t{side}" for n, side in enumerate(CLASSES)]
    lines = ["onset\tduration\ttrial_type", units, "n/a\tn/a\tstart", *rows]
    Path("table_events.tsv").write_text("\n".join(lines))
    trials, notes = read_with_notes(write_table(time=ROWS / 128, **EEG))
    assert (trials.labels.tolist(), "1 event without an onset" in notes) == (CLASSES, True)
    np.testing.assert_allclose(trials.signals[:, 0].ravel(), EEG["C3"], atol=1e-4)
