"""Every EEG format gives the same trials, and a faulty file is refused with its cause."""

import io
import zipfile
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.io import savemat

from physioprior import InputError
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.opening import open_recording
from physioprior.io.trials.labelled import read_labelled_trials
from physioprior.signals.electrodes import sort_by_scalp_position

pytestmark = pytest.mark.filterwarnings("ignore:.*states no unit")

EPOCH_SPEC = EpochSpec({"T1": "left", "T2": "right", "1": "left", "2": "right"}, 0, 2)
FILES = (
    "run.edf run.bdf run.gdf run.vhdr run.set run.fif run.csv run.npz run.mat trials.npz "
    "trials.mat epochs.set epochs.fif epochs-epo.fif"
)


def assert_expected_trials(eeg, path, rows=slice(None)):
    trials = read_labelled_trials(Path(path), EPOCH_SPEC, "1", "1")
    assert (set(trials.ch_names), trials.sfreq) == (set(eeg.NAMES), 128)
    assert trials.labels.tolist() == np.array(["left", "right"] * 6)[rows].tolist()
    np.testing.assert_allclose(trials.pick(eeg.NAMES).signals, eeg.trials()[rows], atol=0.01)


@pytest.mark.parametrize("name", FILES.split())
def test_every_format_gives_the_same_trials(eeg, name):
    assert_expected_trials(eeg, eeg.write(Path(name)))


@pytest.mark.parametrize(("unit", "gain"), [("mV", 1e-3), ("", 1), ("", 1e-3), ("UV", 1), ("V", 1)])
def test_another_unit_or_none(eeg, unit, gain):
    eeg.write_edf(Path("run.edf"), unit, gain)
    assert_expected_trials(eeg, "run.edf")


def test_other_spellings_and_extra_channels(eeg):
    noise = ("eeg", np.random.default_rng(1).normal(0, 1e-5, 38 * 128))
    extras = dict.fromkeys(("VEOG", "ECG", "TRIGGER", "Battery"), noise)
    raw = eeg.with_channels(eeg.raw().reorder_channels(eeg.NAMES[::-1]), **extras)
    raw.rename_channels({"C3": "c3..", "C4": "EEG:C4"}).save("run_raw.fif")
    assert_expected_trials(eeg, "run_raw.fif")
    names = ["x", "C4", "T7", "Fp1", "Cz", "C3"]
    assert sort_by_scalp_position(names) == ["Fp1", "T7", "C3", "Cz", "C4", "x"]


def test_events_come_from_a_trigger_or_a_table(eeg):
    held = np.convolve(eeg.codes(), np.ones(9))[:-8]
    eeg.with_channels(eeg.raw(annotated=False), DI=("stim", held)).save("stim_raw.fif")
    eeg.write_edf(Path("marker.edf"), trigger=True)
    eeg.raw(annotated=False).save("sub-1_task-a_eeg.fif")
    rows = [f"{onset}\tn/a\t{cue}" for onset, cue in zip(eeg.ONSETS, eeg.CUES, strict=True)]
    Path("sub-1_task-a_events.tsv").write_text(
        "\n".join(["onset\tduration\ttrial_type", *rows[::-1]])
    )
    for name in ("stim_raw.fif", "marker.edf", "sub-1_task-a_eeg.fif"):
        assert_expected_trials(eeg, name)


def test_two_events_on_one_sample(eeg):
    raw = eeg.raw()
    raw.annotations.append([1, 1, 4], 0, ["T1", "start", "T2"])
    raw.save("twice_raw.fif")
    assert_expected_trials(eeg, "twice_raw.fif")
    raw.annotations.append(1, 0, "T2")
    raw.save("clash_raw.fif")
    with pytest.warns(UserWarning, match="left, right fall on the same samples"):
        assert_expected_trials(eeg, "clash_raw.fif", slice(1, None))


def test_trials_with_gaps_or_no_signal_are_left_out(eeg):
    raw = eeg.raw()
    raw[2, 200:210], raw[:, 500:800] = np.nan, 0
    raw.save("gaps_raw.fif")
    lines = eeg.csv_text().splitlines()
    Path("gaps.csv").write_text("\n".join(lines[:200] + lines[250:600] + lines[700:]))
    for name in ("gaps_raw.fif", "gaps.csv"):
        with pytest.warns(UserWarning, match="left out 2 trials with gaps"):
            assert_expected_trials(eeg, name, slice(2, None))


@pytest.mark.parametrize("name", FILES.split())
@pytest.mark.filterwarnings("ignore:.*truncated")
def test_an_empty_truncated_or_mistyped_file_is_refused(eeg, name):
    path = eeg.write(Path(name))
    part = path.with_suffix(".eeg") if path.suffix == ".vhdr" else path
    whole = part.read_bytes()
    truncated = [whole[:40]] if path.suffix == ".csv" else [whole[:300]]
    truncated += [whole[: len(whole) // 2]] * (path.suffix not in (".csv", ".edf", ".bdf", ".vhdr"))
    for content in (b"", *truncated, b"<html>Not found</html>\n" * 500, bytes(range(256)) * 40):
        part.write_bytes(content)
        if len(content) > 300 and part != path and content not in truncated:
            path.write_bytes(content)
        with pytest.raises(InputError, match=name):
            read_labelled_trials(path, EPOCH_SPEC, "1", "1")


@pytest.mark.parametrize(
    ("lost", "named"), [(".eeg", ".vhdr"), (".vmrk", ".vhdr"), (".vhdr", ".eeg")]
)
def test_half_of_a_set_names_the_other_half(eeg, lost, named):
    path = eeg.write(Path("run.vhdr"))
    assert open_recording(path.with_suffix(named)).eeg == eeg.NAMES
    path.with_suffix(lost).unlink()
    with pytest.raises(InputError, match=f"run{lost} is missing"):
        open_recording(path.with_suffix(named))


def test_what_a_header_claims_is_checked_before_it_is_read(eeg):
    edf = eeg.write(Path("run.edf")).read_bytes()
    Path("long.edf").write_bytes(edf[:236] + b"99999999" + edf[244:])
    Path("wide.edf").write_bytes(edf[:252] + b"9999" + edf[256:])
    header = eeg.write(Path("run.vhdr")).read_text(encoding="utf-8")
    Path("wide.vhdr").write_text(header.replace("Channels=7", "Channels=999999999"), "utf-8")
    npy_header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        npy_header, {"descr": "<f8", "fortran_order": False, "shape": (9, 10**11)}
    )
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr("X.npy", npy_header.getvalue())
    for name in ("long.edf", "wide.edf", "wide.vhdr", "huge.npz"):
        with pytest.raises(InputError, match="the limit is"):
            open_recording(Path(name))
    Path("open.edf").write_bytes(edf[:236] + b"-1      " + edf[244:])  # allowed while recording
    assert_expected_trials(eeg, "open.edf")


@pytest.mark.parametrize(
    ("content", "sfreq", "message"),
    [
        ({"X": np.ones((3, 99))}, None, "--sfreq"),
        ({"X": np.ones((3, 99)), "fs": 100}, 250, "own rate is 100 Hz"),
        ({"a": np.ones((3, 99)), "b": np.ones((3, 99))}, 250, "Any of a, b"),
        ({"X": np.ones((3, 99)), "ch_names": ["C3", "C4"]}, 250, "2 channel names"),
        ({"X": np.ones((2, 99)), "ch_names": ["C3", "C3"]}, 250, "C3 twice"),
        ({"X": np.ones((3, 99)), "y": np.array([{}])}, 250, "pickled"),
        ({"fs": 250}, None, "no array of EEG"),
    ],
)
def test_ambiguous_arrays_name_the_cause(content, sfreq, message):
    np.savez("run.npz", **content)
    with pytest.raises(InputError, match=message):
        open_recording(Path("run.npz"), sfreq)


def test_a_single_channel_in_a_mat_file_is_one():
    savemat("run.mat", {"data": np.sin(np.arange(500.0))[None], "fs": 100})
    assert open_recording(Path("run.mat")).n_samples == 500


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "sfreq", "channels"),
    [("test.bdf", None, 64), ("test.vhdr", None, 28), ("Relax_sub_1_trial1.mat", 128, 32)],
)
def test_real_files_open(real_data, name, sfreq, channels):
    recording = open_recording(real_data("formats") / name, sfreq)
    assert len(recording.eeg) in range(channels - 2, channels + 5)
    if name == "test.bdf":
        expected = mne.find_events(mne.io.read_raw(recording.path), initial_event=True)
        assert recording.event_sources[0].names == [str(code) for code in expected[:, 2]]
