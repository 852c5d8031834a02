"""Recordings that are in archives, renamed in capitals, or truncated by a crash."""

import gc
import gzip
import warnings
import zipfile
from pathlib import Path

import devices
import formats
import mne
import numpy as np
import openpyxl
import pytest

from physioprior import InputError, read_trials
from physioprior.io.opening import open_recording

EEG = devices.eeg(4, 128, trials=21)


def read(path, **options):
    """Return the trials, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trials = read_trials(path, **{"tmax": 1} | options)
    return trials, " ".join(str(warning.message) for warning in caught)


def zip_and_delete(*paths):
    with zipfile.ZipFile("packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in paths:
            archive.write(path, f"export/{path.name}")
            path.unlink()
        archive.writestr("export/README.txt", "Recorded on 3 May, in room 2.")
        archive.writestr("__MACOSX/export/._run.edf", "x")
    return Path("packed.zip")


@pytest.mark.parametrize("name", ["run.csv", "run.edf", "run.npz"])
def test_gzip_gives_the_same_trials(eeg, name):
    path = eeg.write(Path(name))
    Path(f"{name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_array_equal(read(f"{name}.gz")[0].signals, read(name)[0].signals)


@pytest.mark.parametrize("name", ["run.csv", "run.edf", "run.vhdr", "run.set"])
def test_a_zip_of_one_recording_gives_the_same_trials(eeg, name):
    expected = read(eeg.write(Path(name)))[0]
    trials, _ = read(zip_and_delete(*Path().glob("run.*")))
    np.testing.assert_array_equal(trials.signals, expected.signals)


def test_a_table_of_events_is_found_in_an_archive_and_beside_one():
    path = devices.openbci_4(devices.eeg(8, 250))
    Path("old.txt.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert len(read("old.txt.gz")[0]) == 6
    assert len(read(zip_and_delete(path, Path("old_events.tsv")))[0]) == 6


def test_a_zip_of_two_recordings_is_refused_and_leaves_no_files(eeg, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(scratch := Path("scratch").absolute()))
    scratch.mkdir()
    with pytest.raises(InputError, match="holds 2 recordings"):
        open_recording(zip_and_delete(eeg.write(Path("a.edf")), eeg.write(Path("b.csv"))))
    formats.wfdb(devices.ecg(1, 360))
    read_trace = open_recording(zip_and_delete(*Path().glob("record.*"))).trace
    gc.collect()
    assert len(read_trace("II").values) == len(devices.ecg(1, 360).rows)
    del read_trace
    gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("name", ["run.vhdr", "run.set", "run.fif", "run.edf", "run.gdf"])
def test_file_names_in_capitals_give_the_same_trials(eeg, name):
    expected = read(eeg.write(Path(name)))[0]
    for path in list(Path().glob("run.*")):
        path.rename(path.name.upper())
    np.testing.assert_array_equal(read(name.upper())[0].signals, expected.signals)


def test_a_record_and_a_table_of_events_in_capitals():
    samples = open_recording(formats.wfdb(devices.ecg(1, 360))).trace("II").values
    devices.openbci_4(devices.eeg(8, 250))
    for path in [*Path().glob("record.*"), Path("old_events.tsv")]:
        path.rename(path.name.upper())
    for name in ("RECORD.HEA", "RECORD.DAT", "RECORD"):
        np.testing.assert_array_equal(open_recording(Path(name)).trace("II").values, samples)
    assert len(read("old.txt")[0]) == 6


@pytest.mark.parametrize("name", ["run.edf", "run.bdf", "run.vhdr"])
def test_the_intact_part_of_a_truncated_file_is_read(eeg, name):
    expected = read(path := eeg.write(Path(name)))[0]
    part = path.with_suffix(".eeg") if name == "run.vhdr" else path
    part.write_bytes(part.read_bytes()[: part.stat().st_size * 2 // 3 + 1])
    trials, notes = read(path)
    assert (len(trials), "it is truncated" in notes) == (8, True)
    np.testing.assert_array_equal(trials.signals, expected.signals[:8])
    with pytest.raises(InputError, match="truncated"):
        open_recording(path, refuse_truncated=True)


@pytest.mark.parametrize("tail", [b"\x04\xff\xff\xff\x7f\x03\x00", bytes(4096)])
def test_xdf_up_to_its_last_whole_chunk(tail):
    trials, notes = read(formats.xdf(EEG, more=tail))
    assert (len(trials), "it is truncated" in notes) == (21, True)


def test_a_truncated_record():
    samples = open_recording(path := formats.wfdb(devices.ecg(1, 360))).trace("II").values
    Path("record.dat").write_bytes(Path("record.dat").read_bytes()[:5001])
    with pytest.warns(UserWarning, match="truncated: it has 5,001 of"):
        np.testing.assert_array_equal(open_recording(path).trace("II").values, samples[:2500])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("partial", ["", "9.99,52"])
def test_text_that_ends_in_nuls_loses_only_its_unfinished_line(encoding, partial):
    values = [500 + n * n % 97 for n in range(999)]
    rows = "".join(f"{n / 100},{value}\n" for n, value in enumerate(values))
    Path("log.csv").write_bytes(f"time,ecg\n{rows}{partial}".encode(encoding) + bytes(5000))
    with pytest.warns(UserWarning, match="log.csv: it is truncated: it ends in NUL"):
        assert open_recording(Path("log.csv")).trace("ecg").values.tolist() == values


def test_a_gzip_stream_that_ends_early(eeg):
    expected = read(path := eeg.write(Path("run.csv")))[0]
    packed = gzip.compress(path.read_bytes())
    Path("cut.csv.gz").write_bytes(packed[: len(packed) * 2 // 3])
    trials, notes = read("cut.csv.gz")
    assert notes.count("truncated") == 1
    np.testing.assert_array_equal(trials.signals, expected.signals[:8])


@pytest.mark.parametrize(
    "rows",
    [
        [["onset", "trial_type"], [1.5, "left"], [3, "right"]],
        [
            ["Cues of visit 2"],
            [],
            ["Trial Type", "Onset (ms)"],
            ["left", 1500],
            [],
            ["right", 3000],
        ],
    ],
)
def test_a_workbook_of_events(eeg, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("run_events.xlsx")
    events = open_recording(eeg.write(Path("run.edf"))).event_sources[0]
    assert (events.onsets.tolist(), events.names) == ([1.5, 3], ["left", "right"])


def test_two_sheets_of_samples_are_ambiguous_until_one_is_hidden():
    book = openpyxl.load_workbook(path := formats.workbook(devices.ecg(1, 200)))
    copy = book.copy_worksheet(book.worksheets[1])
    book.save(path)
    with pytest.raises(InputError, match="sheets 2, 3 may hold"):
        open_recording(path)
    copy.sheet_state = "hidden"
    book.save(path)
    assert open_recording(path).sfreq == 200


@pytest.mark.parametrize("name", ["loop_raw.fif", "loop_raw.fif.gz"])
def test_a_fif_file_whose_tags_loop_is_refused(name):
    mne.io.RawArray(np.ones((1, 500)), mne.create_info(["C3"], 250, "eeg")).save("good_raw.fif")
    content = bytearray(Path("good_raw.fif").read_bytes())
    content[68:72] = (36).to_bytes(4, "big")  # the third tag points back to the second
    Path(name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    with pytest.raises(InputError, match="tags form a loop"):
        open_recording(Path(name))
