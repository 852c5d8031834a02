"""Details of each format: pauses, bad spans, channel types, events, and oversized headers."""

import gzip
import subprocess
import sys
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import devices
import formats
import mne
import numpy as np
import openpyxl
import pydicom.data
import pytest
from eeglabio.epochs import export_set
from scipy.io import loadmat, savemat

from physioprior import InputError, read_trials
from physioprior.io.ecg_leads import ecg_leads, scale_to_millivolts
from physioprior.io.opening import open_recording

EEG = devices.eeg(4, 128, trials=20)


def read(path, events=None, **options):
    """Return the trials, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trials = read_trials(path, events, **{"tmax": 1} | options)
    return trials, " ".join(str(warning.message) for warning in caught)


def assert_same(trials, written, rows=slice(None)):
    signals = trials.pick(devices.SITES[: len(written.values)]).signals
    np.testing.assert_allclose(signals, written.trials()[rows], atol=0.006)


def test_cues_after_a_pause_in_edf_are_cut_where_they_belong():
    written = devices.eeg(4, 128, trials=21)
    assert_same(read(formats.edf(written))[0], written, slice(20))
    trials, notes = read(formats.edf(written, pause=(9, 7)))
    assert_same(trials, written, slice(20))
    assert "7 s are missing, in 1 pause" in notes
    trials, notes = read(formats.edf(written, pause=(10, 7)), tmax=1.25)
    assert "left out 1 trial with gaps" in notes


def test_a_pause_in_an_ecg_is_a_gap():
    recording = open_recording(formats.edf(devices.ecg(1, 200), ["ECG"], pause=(5, 3)))
    assert np.flatnonzero(np.isnan(recording.trace("ECG").values)).tolist() == [*range(1000, 1600)]


@pytest.mark.parametrize("count", [16, 32])
def test_biosemis_numbered_channels_are_all_eeg(count):
    names = [f"{'AB'[n // 32]}{n % 32 + 1}" for n in range(count)]
    path = formats.edf(devices.eeg(count + 1, 128, trials=2), [*names, "EXG1"])
    assert open_recording(path).eeg == names


def test_trials_in_bad_spans_are_left_out_with_a_note(eeg):
    raw = eeg.raw()
    raw.annotations.append([1.5, 6.2, 10.5], [0.2, 0.8, 0], ["BAD_blink", "bad", "BAD boundary"])
    raw.save("bad_raw.fif")
    trials, notes = read("bad_raw.fif", tmax=2)
    np.testing.assert_allclose(
        trials.pick(eeg.NAMES).signals, np.delete(eeg.trials(), [0, 3], 0), atol=0.01
    )
    assert "left out 2 trials in spans marked BAD" in notes


def test_a_step_of_one_sample_at_a_codes_edge_is_no_class(eeg):
    codes, starts = np.zeros(38 * 128), (eeg.ONSETS * 128).astype(int)
    for start, code in zip(starts, [3, 5] * 6, strict=True):
        codes[start : start + 10] = code
    codes[starts[::2] - 1], codes[starts[1::4] + 10] = 1, 4
    eeg.with_channels(eeg.raw(annotated=False), STI=("stim", codes)).save("steps_raw.fif")
    trials, notes = read("steps_raw.fif", tmax=2)
    assert (trials.labels.tolist(), "passed over 9 steps" in notes) == (["3", "5"] * 6, True)
    np.testing.assert_allclose(trials.pick(eeg.NAMES).signals, eeg.trials(), atol=0.01)


def test_only_the_competitions_cues_are_classes(eeg):
    cues = ["769", "770", "771", "772"] * 3
    names = ["32766", "1023", *["768"] * 12, *cues]
    annotations = mne.Annotations([0, 0.5, *(eeg.ONSETS - 0.5), *eeg.ONSETS], 0, names)
    eeg.raw().set_annotations(annotations).save("graz_raw.fif")
    trials, notes = read("graz_raw.fif")
    assert (trials.labels.tolist(), "kept 1 trial marked 1023" in notes) == (cues, True)
    assert len(read("graz_raw.fif", ["768"])[0]) == 12


def test_an_epochs_class_is_its_event_at_time_zero():
    kinds, starts = np.array([1, 2] * 10), 128 * np.arange(20)
    export_set(
        "a.set",
        1e-6 * EEG.trials(),
        128,
        np.c_[starts, 0 * starts, kinds],
        0,
        127 / 128,
        devices.SITES[:4],
        {"left": 1, "right": 2},
    )
    content = loadmat("a.set", squeeze_me=True)
    epochs = np.empty(20, [(name, object) for name in ("event", "eventtype", "eventlatency")])
    events = []
    for number, side in enumerate(["left", "right"] * 10):
        trial_events = [(side, 0.0), ("press", 500.0)][: 1 + (number % 5 > 0)]
        events += [(kind, 128 * number + 0.128 * ms + 1, number + 1) for kind, ms in trial_events]
        rows = len(events) - np.arange(len(trial_events))[::-1]
        epochs[number] = (
            rows,
            *(np.array(cells, object) for cells in zip(*trial_events, strict=True)),
        )
    events = np.array(events, [(name, object) for name in ("type", "latency", "epoch")])
    savemat(
        "a.set",
        {k: v for k, v in content.items() if k[0] != "_"} | {"epoch": epochs, "event": events},
    )
    assert "left/press" in mne.read_epochs_eeglab("a.set", verbose="error").event_id
    trials, _ = read("a.set")
    assert trials.labels.tolist() == ["left", "right"] * 10
    assert_same(trials, EEG)


def test_a_set_without_its_fdt_names_that_file(eeg):
    content = loadmat(eeg.write(Path("run.set")))
    content["data"].T.astype("<f4").tofile("run.fdt")
    savemat("run.set", {k: v for k, v in content.items() if k[0] != "_"} | {"data": "run.fdt"})
    assert len(read("run.fdt")[0]) == 12
    Path("run.fdt").unlink()
    with pytest.raises(InputError, match=r"run\.fdt is missing"):
        read("run.set")


def test_a_bids_folder_is_read_with_its_tables_of_channels():
    for subject in ("01", "02"):
        Path(f"study/sub-{subject}/eeg").mkdir(parents=True)
        name = f"study/sub-{subject}/eeg/sub-{subject}_task-mi_eeg.edf"
        formats.edf(EEG, ["C3", "Cz", "Fp1", "C4"], name=name)
    Path("study/derivatives").mkdir()
    Path("study/derivatives/sub-01_task-mi_eeg.edf").touch()
    rows = "name type status\nC3 EEG good\nCz EEG bad\nFp1 VEOG good\nC4 EEG n/a"
    Path("study/task-mi_channels.tsv").write_text(rows.replace(" ", "\t"))
    Path("study/task-mi_events.tsv").write_text("onset\ttrial_type\n1\tleft\n3\tright")
    trials, notes = read("study")
    assert (trials.ch_names, trials.eog.ch_names) == (("C3", "C4"), ("Fp1",))
    assert trials.subjects.tolist() == ["1", "1", "2", "2"]
    assert "left out 1 channel: Cz (marked bad in task-mi_channels.tsv)" in notes


def test_bnci_runs_are_joined_and_go_by_name_or_number():
    written = devices.eeg(8, 250)
    trials, notes = read(devices.bnci(written, runs=2))
    assert Counter(trials.labels) == {"left hand": 6, "right hand": 6}
    np.testing.assert_allclose(trials.signals, np.tile(written.trials(), (2, 1, 1)), atol=1e-4)
    assert "left out 1 run without trials" in notes
    assert read("bnci.mat", {1: "a", 2: "b"})[0].labels.tolist() == ["a", "b"] * 6
    assert len(read("bnci.mat", tmax=1.5)[0]) == 10  # none spans two runs


def test_enobios_info_names_the_channels():
    sites = "".join(f"Channel {n}: {site}\n" for n, site in enumerate(devices.SITES[:8], 1))
    Path("enobio.info").write_text(
        f"Total number of channels: 8\nEEG sampling rate: 500 Samples/second\n{sites}"
    )
    assert_same(read(devices.enobio(written := devices.eeg(8, 500)))[0], written)


def test_markers_stay_at_their_samples_when_a_stream_loses_some():
    ecg = devices.ecg(1, 130)
    stamps = 100 + np.array(ecg.rows) / 130
    others = formats.xdf_stream(3, "ECG", 130, ecg.values.T, stamps)
    others += formats.xdf_stream(4, "Gaze", 130, ecg.values.T, stamps)
    trials, notes = read(formats.xdf(EEG, lost=slice(520, 620), more=others))
    assert_same(trials, EEG, np.arange(20) != 3)
    assert "left out the stream gaze" in notes
    with pytest.warns(UserWarning, match="gaze|missing"):
        recording = open_recording(Path("lsl.xdf"))
    lead = scale_to_millivolts(recording.trace(ecg_leads(recording)[0]))
    np.testing.assert_allclose(1000 * lead.values, ecg.values[0], atol=0.01)


@pytest.mark.parametrize("kind", ["int16", "int32", "float32"])
def test_bci2000_agrees_with_mne_where_that_reads_it(kind):
    path = formats.bci2000(EEG, "StimulusCode", kind)
    assert_same(read(path)[0], EEG)
    raw, recording = mne.io.read_raw_bci2k(path, True, "error"), open_recording(path)
    np.testing.assert_allclose(
        recording.trace("F7").values, (raw.get_data()[1] - 40) / 100, atol=1e-4
    )
    onsets = mne.find_events(raw, verbose="error")[:, 0]
    assert (recording.event_sources[0].onsets * 128).tolist() == onsets.tolist()


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("stated", [None, 0, 7])
def test_neuroscan_of_either_width_whatever_its_header_counts(width, stated):
    assert_same(read(formats.neuroscan(EEG, width, stated))[0], EEG)


def test_a_real_dicom_file():
    recording = open_recording(
        Path(pydicom.data.get_testdata_file("waveform_ecg.dcm", download=False))
    )
    assert (ecg_leads(recording)[0], len(ecg_leads(recording)), recording.seconds) == ("II", 12, 10)
    first, second, third = (recording.trace(name).values for name in ("I", "II", "III"))
    np.testing.assert_allclose(first + third, second, atol=2.6)  # Einthoven's law, in µV


def test_dicom_is_known_without_a_suffix():
    assert open_recording(formats.dicom(devices.ecg(), "IM000001")).format == "DICOM"


@pytest.mark.parametrize(
    ("write", "library"),
    [
        (formats.xdf, "pyxdf"),
        (formats.dicom, "pydicom"),
        (formats.acqknowledge, "bioread.reader"),
        (formats.aecg, "defusedxml.ElementTree"),
    ],
)
def test_a_missing_extra_names_the_command_that_installs_it(write, library, monkeypatch):
    path = write(devices.ecg())
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"pip install 'physioprior\[formats\]'"):
        open_recording(path)


def test_xml_expands_no_entity_and_fetches_nothing():
    Path("secret.txt").write_text("1961")
    laughs = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 10))
    for entities in (
        f'<!ENTITY e0 "x">{laughs}',
        f'<!ENTITY e9 SYSTEM "{Path("secret.txt").resolve().as_uri()}">',
    ):
        prolog = f"<!DOCTYPE a [{entities}]>"
        for path in (formats.aecg(devices.ecg(), prolog, "&e9;"), formats.xdf(EEG, prolog=prolog)):
            with pytest.raises(InputError, match="declares entities"):
                open_recording(path)
    Path("broken.dtd").write_text("<!not a DTD")  # it would be an error to read it
    assert open_recording(formats.aecg(devices.ecg(), '<!DOCTYPE a SYSTEM "broken.dtd">')).n_samples


_OPEN_WITH_MEMORY_LIMIT = """
import resource, sys, pathlib, psutil, mne, pydicom, pyxdf, bioread, wfdb, pymatreader
from physioprior import InputError
from physioprior.io.opening import known_formats, open_recording
known_formats()
limit = psutil.Process().memory_info().vms + 2**28
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
for name in sys.argv[1:]:
    try:
        print(name, "was opened:", open_recording(pathlib.Path(name)).samples)
    except InputError as error:
        print(name, "was refused:", error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_size_that_a_header_claims_is_refused_before_memory_is_taken():
    ecg, huge, names = devices.ecg(), (2**31 - 1).to_bytes(4, "little"), []

    def add_file(path, old=b"", new=b""):
        """Copy the file, with these bytes of its header replaced."""
        content = path.read_bytes()
        assert old in content
        names.append(f"{len(names)}{''.join(path.suffixes)}")
        Path(names[-1]).write_bytes(content.replace(old, new, 1))

    count = len(EEG.rows).to_bytes(4, "little")
    add_file(formats.xdf(EEG), b"\x04" + count, b"\x04" + huge)
    add_file(formats.xdf(EEG), b"\x04" + count, b"\x04" + (2 * 10**8).to_bytes(4, "little"))
    add_file(
        formats.xdf(
            EEG,
            more=formats.xdf_chunk(2, b"\x09\0\0\0<a><channel_count>999999999</channel_count></a>"),
        )
    )
    add_file(formats.bci2000(EEG), b"SourceCh= 4", b"SourceCh= 999999999")
    add_file(formats.bci2000(EEG), b"HeaderLen= ", b"HeaderLen= 99999999999")
    add_file(formats.bci2000(EEG), b"StatevectorLen= 2", b"StatevectorLen= 2000000000")
    events = (900 + 75 * 4 + 8 * len(EEG.rows)).to_bytes(4, "little")
    add_file(formats.neuroscan(EEG), events, huge)
    add_file(formats.neuroscan(EEG), b"\x01\xa0\0\0\0", b"\x01" + huge)
    add_file(formats.edf(EEG, pause=(3, 10**9)))
    add_file(formats.acqknowledge(ecg, points=2**31 - 1))
    add_file(formats.acqknowledge(ecg, points=2 * 10**8))
    add_file(formats.dicom(ecg, samples=2**32 - 1))
    add_file(formats.dicom(ecg, samples=2 * 10**8))
    rows = len(EEG.rows).to_bytes(4, "little")
    add_file(devices.bnci(EEG), rows + b"\4\0\0\0", huge + b"\4\0\0\0")
    add_file(devices.bnci(EEG), b"\1\0\0\0\2\0\0\0\1\0\4\0data", b"\1\0\0\0\0\0\0\x10\1\0\4\0data")
    # A type that does not exist, on which SciPy would end the process
    samples = (8 * EEG.values.size).to_bytes(4, "little")
    add_file(devices.gtec(EEG), b"\x09\0\0\0" + samples, b"\xff\x7f\0\0" + samples)
    add_file(formats.wfdb(ecg, "{count} {sfreq} 2000000000 10:00:00 2006"))
    sheet = openpyxl.Workbook()
    sheet.active["A1"] = sheet.active["XFD1048576"] = 1
    sheet.save("sparse.xlsx")
    add_file(Path("sparse.xlsx"))
    Path("bomb.csv.gz").write_bytes(gzip.compress(b"0\n" * 10**7) * 101)
    add_file(Path("bomb.csv.gz"))
    with zipfile.ZipFile("bomb.zip", "w") as archive:
        archive.writestr("a.csv", "0\n" * 5000)
        archive.filelist[0].file_size = 2**31 - 1
    add_file(Path("bomb.zip"))
    with gzip.open("claim.edf.gz", "wb") as packed:
        packed.write(formats.edf(EEG, pause=(3, 10**9)).read_bytes())
    add_file(Path("claim.edf.gz"))
    with Path("huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (9, 10**11)}
        np.lib.format.write_array_header_1_0(file, header)
    add_file(Path("huge.npy"))
    result = subprocess.run(
        [sys.executable, "-c", _OPEN_WITH_MEMORY_LIMIT, *names],
        capture_output=True,
        text=True,
        timeout=120,
    )
    lines = result.stdout.splitlines()
    assert [line.partition(":")[0] for line in lines] == [
        f"{name} was refused" for name in names
    ], result.stderr
    assert "MemoryError" not in result.stdout
    assert "fit in memory" not in result.stdout
