"""A recording's start is a local time of day, where its file leaves no doubt."""

from datetime import datetime, time, timedelta
from pathlib import Path

import devices
import formats
import numpy as np
import pytest

from physioprior.io.opening import open_recording

EEG = devices.eeg(channels=2, trials=2)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("14:05:09", time(14, 5, 9)),
        ("9:5:3.25 31/12/2020", time(9, 5, 3, 250_000)),
        ("14:05:09 2020-12-31", time(14, 5, 9)),  # wfdb refuses this date
        ("", None),
        ("0:0:0 0/0/0", None),
        ("25:00:00", None),
        ("05-Feb-2020 11:39:16", None),  # when the Challenges converted the file
    ],
)
def test_wfdb(fields, expected):
    path = formats.wfdb(EEG, "{count} {sfreq} {samples} " + fields)
    assert open_recording(path).start_time == expected


@pytest.mark.parametrize(
    ("field", "expected"),
    [(b"23.59.01", time(23, 59, 1)), (b"00.00.00", None), (b"xx.\xff\xff.xx", None)],
)
def test_edf(field, expected):
    path = formats.edf(EEG)
    content = path.read_bytes()
    path.write_bytes(content[:176] + field + content[184:])
    assert open_recording(path).start_time == expected


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("%Y-%m-%d %H:%M:%S.%f", time(23, 59, 58, 500_000)),
        ("%Y-%m-%dT%H:%M:%S.%f+02:00", time(23, 59, 58, 500_000)),
        ("%Y-%m-%dT%H:%M:%S.%fZ", None),
        ("%Y-%m-%dT%H:%M:%S.%f+00:00", None),
        ("1970-01-%d %H:%M:%S.%f", None),
        ("%H:%M:%S.%f", None),  # it may be elapsed time
    ],
)
def test_a_tables_timestamps(form, expected):
    first, values = datetime(2023, 11, 14, 23, 59, 58, 500_000), np.sin(np.arange(1000))
    rows = (
        f"1961-02-03 04:05:06,{first + timedelta(seconds=row / 250):{form}},{value:.3f}"
        for row, value in enumerate(values)
    )
    Path("a.csv").write_text("\n".join(["born,time,ECG", *rows]))
    assert open_recording(Path("a.csv")).start_time == expected


def test_unix_time_gives_no_local_time():
    assert open_recording(devices.polar_packets(devices.ecg(1, 130))).start_time is None


def test_opensignals():
    path = devices.opensignals(EEG)
    assert open_recording(path).start_time is None
    path.write_text(path.read_text().replace('"sensor"', '"time": "7:3:47.29", "sensor"'))
    assert open_recording(path).start_time == time(7, 3, 47)
