"""vfdb, cinc2015, chapman and ptbxl, on stand-ins in the published layouts."""

import hashlib
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from physioprior import InputError, load_dataset
from physioprior.datasets.cinc2015 import read_alarms
from physioprior.datasets.request import Request
from physioprior.datasets.twelve_lead import read_chapman, read_ptbxl

INVALID = -32768
PTBXL_TABLE = """ecg_id,patient_id,report,scp_codes,filename_lr
2,7.0,"af, block","{'AFIB': 0.0, '3AVB': 100.0}",records100/00000/00002_lr
1,7.0,normal,"{'NORM': 100.0, 'IRBBB': 50.0, 'SR': 0.0}",records100/00000/00001_lr
3,9.0,,"{'1AVB': 100.0, 'SR': 0.0}",records100/00000/00003_lr
"""


def make_request(data=None, subjects=None):
    return Request(data and Path(data), subjects)


def write_record(path, sfreq, channels, comments=(), suffix="mat"):
    """`channels` maps "name/unit" to samples, in thousandths of that unit."""
    path, samples = Path(path), np.array([*channels.values()], "<i2")
    path.parent.mkdir(parents=True, exist_ok=True)
    if suffix == "mat":
        savemat(path.with_suffix(".mat"), {"val": samples}, format="4")
    else:
        samples.T.tofile(path.with_suffix(".dat"))
    file = f"{path.name}.{suffix} {'16+24' if suffix == 'mat' else '16'}"
    lines = [f"{path.name} {len(samples)} {sfreq} {samples.shape[1]}"]
    for name, unit in (channel.split("/") for channel in channels):
        lines.append(f"{file} 1000/{unit} 16 0 0 0 0 {name}")
    path.with_suffix(".hea").write_text("\n".join([*lines, *comments, ""]))


def write_resting(path, comments=(), sfreq=500, suffix="mat"):
    leads = {"I/mV": np.full(10 * sfreq, 100), "II/mV": np.full(10 * sfreq, 200)}
    write_record(path, sfreq, leads, comments, suffix)


def write_alarm(path, seconds, verdict, invalid=slice(0)):
    """Lead V holds the time, at 0.1 mV a second. Lead II is invalid throughout."""
    ramp = np.round(np.arange(250 * seconds) * 0.4).clip(max=32000)
    ramp[invalid] = INVALID
    channels = {"PLETH/NU": 0 * ramp, "II/mV": 0 * ramp + INVALID, "V/mV": ramp}
    write_record(path, 250, channels, ["#Ventricular_Tachycardia", verdict])


def test_vfdb_is_fetched_and_no_strip_spans_two_rhythms(site):
    ramp = np.arange(60 * 250) // 250
    write_record("site/418", 250, {"ECG/mV": ramp, "ECG2/mV": -ramp}, suffix="dat")
    notes = ["(N\0", "(VT\0", "(VFL\0", "(PM\0"]
    onsets = 250 * np.array([1, 26, 35, 50])
    wfdb.wrann("418", "atr", onsets, ["+"] * 4, aux_note=notes, write_dir="site")
    site.physionet("vfdb", "site")
    strips = load_dataset("vfdb", subjects=[418])
    assert (strips.shape, strips.labels.tolist()) == ((4, 2500), ["sinus", "sinus", "vf", "other"])
    np.testing.assert_allclose(1000 * strips.signals[:, 0], [1, 11, 35, 50], atol=0.01)
    Path("site/418.atr").write_bytes(Path("site/418.atr").read_bytes()[:16])
    with pytest.raises(InputError, match="truncated"):
        load_dataset("vfdb", "site")


def test_cinc2015_is_fetched_and_cut_before_each_alarm_of_vt(site):
    write_alarm("zipped/training/v101l", 330, "#True alarm", slice(73000, 74000))
    write_alarm("zipped/training/v100s", 300, "#False alarm")
    write_alarm("zipped/training/v102s", 300, "#False alarm", slice(None))
    write_alarm("zipped/training/a103l", 330, "#True alarm")
    shutil.make_archive("site/training", "zip", "zipped")
    site.physionet("challenge-2015", "site")
    alarms = [
        (alarm.record.name, alarm.is_true, alarm.time_s) for alarm in read_alarms(make_request())
    ]
    assert alarms == [("v100s", False, 300), ("v101l", True, 300), ("v102s", False, 300)]
    with pytest.warns(UserWarning, match="valid samples: v102s"):
        strips = load_dataset("cinc2015")
    assert strips.labels.tolist() == ["false-alarm", "vt"]
    np.testing.assert_allclose(strips.signals, [np.linspace(29, 30, 2500)] * 2, atol=0.002)


def test_an_excerpt_ends_at_its_alarm_and_needs_a_verdict():
    write_alarm("cinc2015/v100s", 60, "# True alarm")
    assert read_alarms(make_request("."))[0].time_s == 60
    write_alarm("cinc2015/v100s", 60, "")
    with pytest.raises(InputError, match="True alarm"):
        read_alarms(make_request("."))


def test_chapman_is_fetched_without_ningbo_even_after_a_failure(site):
    codes = {"00001": "164889003,59118001", "01052": "", "10646": "426177001,164934002"}
    for number, dx in (codes | {"10647": "164890007"}).items():
        write_resting(f"site/WFDBRecords/11/112/JS{number}", ["#Age: 85", f"#Dx: {dx}"])
    site.physionet("ecg-arrhythmia", "site")
    site.faults["JS10646.hea"].extend(["corrupt"] * 4)
    with pytest.raises(InputError, match="download failed"):
        read_chapman(make_request())
    assert [(resting.patient, resting.findings) for resting in read_chapman(make_request())] == [
        ("JS00001", {"af", "bundle-branch-block"}),
        ("JS10646", {"sinus"}),
    ]
    assert len(site.names(".mat")) == 2
    strips = load_dataset("chapman")
    assert (strips.sfreq, strips.labels.tolist()) == (500, ["af", "sinus"])
    np.testing.assert_allclose(strips.signals, 0.2)


@pytest.mark.parametrize(
    "folder",
    [
        "chapman",
        "files/ecg-arrhythmia/1.0.0/WFDBRecords/11/112",
        "challenge-2021/1.0.3/training/chapman_shaoxing/g11",
    ],
)
def test_a_copy_of_chapman_is_read_without_ningbo(folder):
    for name in ("JS10646", "JS10647"):
        write_resting(Path(folder, name), ["# Dx: 233917008"])
    (resting,) = read_chapman(make_request("."))
    assert (resting.record, resting.findings) == (Path(folder, "JS10646"), {"av-block-unspecified"})
    Path(folder, "JS10646.hea").unlink()
    with pytest.raises(InputError, match=r"JS10646\.hea is missing"):
        read_chapman(make_request("."))


def test_ptbxl_is_fetched_at_100_hz_and_selected_by_patient(site):
    for number in (1, 2, 3):
        write_resting(f"site/records100/00000/0000{number}_lr", sfreq=100, suffix="dat")
    write_resting("site/records500/00000/00001_hr", suffix="dat")
    Path("site/ptbxl_database.csv").write_text(PTBXL_TABLE)
    files = site.publish(address := "physionet.org/files/ptb-xl/1.0.3", "site")
    sums = (f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
    site.files[f"/{address}/SHA256SUMS.txt"] = "".join(sums).encode()
    records = read_ptbxl(make_request(subjects=[7]))
    assert [(resting.record.name, resting.patient, resting.findings) for resting in records] == [
        ("00001_lr", "7", {"sinus"}),
        ("00002_lr", "7", {"af", "av-block"}),
    ]
    assert not site.names("_hr.dat")
    strips = load_dataset("ptbxl")
    assert (strips.shape, strips.labels.tolist()) == ((3, 1000), ["sinus", "af", "other"])
    assert strips.subjects.tolist() == ["7", "7", "9"]


def test_ptbxl_without_its_table_is_labelled_by_its_headers():
    write_resting("ptbxl/00001_lr", ["#Codes: PACE,AVB,IMI", "#Patient: 15709"], 100, "dat")
    (resting,) = read_ptbxl(make_request("."))
    assert (resting.patient, resting.findings) == ("15709", {"paced", "av-block-unspecified"})
    write_resting("ptbxl/00001_lr", [], 100, "dat")
    with pytest.raises(InputError, match="no line '#Codes:'"):
        read_ptbxl(make_request("."))


@pytest.mark.parametrize(("table", "message"), [("", "no record"), (PTBXL_TABLE[:-40], "Row 4")])
def test_a_truncated_table_of_ptbxl_is_explained(table, message):
    Path("ptbxl_database.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        read_ptbxl(make_request("."))


def test_a_header_with_a_date_that_wfdb_refuses_is_read():
    write_resting("JS00001", ["#Dx: 426783006"])
    header = Path("JS00001.hea")
    header.write_text(header.read_text().replace(" 5000\n", " 5000 23-Mar-2021 20:20:47\n"))
    np.testing.assert_allclose(load_dataset("chapman", ".").signals, 0.2)


def test_records_at_two_rates_are_refused():
    write_resting("JS00001", ["#Dx: 426783006"])
    write_resting("JS00002", ["#Dx: 426783006"], sfreq=250)
    with pytest.raises(InputError, match="differ in rate"):
        load_dataset("chapman", ".")


@pytest.mark.realdata
def test_real_records_have_their_published_labels(real_data):
    assert read_chapman(make_request(real_data("chapman"), ["JS00002"]))[0].findings == {"sinus"}
    first = read_ptbxl(make_request(real_data("ptbxl")))[0]
    assert (first.record.name, first.patient, first.findings) == ("00001_lr", "15709", {"sinus"})
    assert not read_alarms(make_request(real_data("cinc2015"), ["v101l"]))[0].is_true
    assert Counter(load_dataset("vfdb", real_data("vfdb"), subjects=[426]).labels)["vf"] > 30
