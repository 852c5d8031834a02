"""``pinnac predict`` on what recorders, chest straps and boards really save."""

import csv
import io
from pathlib import Path

import devices
import formats
import numpy as np
import pytest
from typer.testing import CliRunner

from pinnac.cli import app

ECG = devices.ECG | formats.ECG
BEATS = devices.heart().peaks / 360


def predict(*arguments, status=0):
    result = CliRunner().invoke(app, ["predict", *map(str, arguments)])
    assert result.exit_code == status, (result.output, result.exception)
    return result


def onsets(result):
    return np.array([float(row["onset_s"]) for row in csv.DictReader(io.StringIO(result.stdout))])


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "clean.txt"
    np.savetxt(path, devices.heart().signals[0], header="fs = 360")
    clean = onsets(predict(path))
    np.testing.assert_allclose(clean, BEATS, atol=0.15)
    return pytest.approx(clean, abs=0.02)


@pytest.mark.parametrize("write", ECG, ids=lambda write: write.__name__)
def test_each_device_gives_the_beats_at_their_times_and_no_patient(write, expected):
    _, counts, rates = ECG[write]
    result = predict(write(devices.ecg(counts[0], rates[0])))
    assert onsets(result) == expected
    assert not [word for word in devices.PATIENT if word in result.stderr]


def test_no_patient_reaches_a_page_or_an_annotation():
    export = devices.ecg(1, 500)
    paths = [write(export) for write in (formats.aecg, formats.acqknowledge, devices.withings)]
    predict(
        *paths, formats.dicom(export, "a.dcm"), "--report", "page.html", "--annotations", "marks"
    )
    for path in (Path("page.html"), *Path("marks").iterdir()):
        assert not [
            word
            for word in (b"Jane Doe", b"Doe^", b"1961020", b"7734512")
            if word in path.read_bytes()
        ]


@pytest.mark.parametrize("counts", ["{}", ""])
@pytest.mark.parametrize("name", ["ECG (.05 - 150 Hz)", "ECG100C"])
def test_biopacs_rate_is_never_its_filters_and_its_counts_are_no_sample(name, counts, expected):
    assert onsets(predict(devices.biopac(devices.ecg(1, 200), name, counts=counts))) == expected


@pytest.mark.parametrize(
    ("first", "per_frame"),
    [
        ("{count} {sfreq} 0", 1),
        ("{count} {sfreq}", 1),
        ("{count} {sfreq} {samples} 10:00:00 2006", 1),
        ("{count} {sfreq} {samples}", 8),
    ],
)
def test_wfdb_headers_that_its_library_refuses(first, per_frame, expected):
    assert onsets(predict(formats.wfdb(devices.ecg(1, 360), first, per_frame))) == expected


@pytest.mark.parametrize("name", ["ECG_HR", "ECG"])
def test_a_heart_rate_beside_the_ecg_is_passed_over(name, expected):
    export = devices.ecg(1, 200)
    rows = ([n / 200, 72 + n // 200 % 3, *export.cells(n, 1e-3, 3)] for n in export.rows)
    result = predict(export.save("two.csv", [], [["time", name, "ECG_raw"], *rows]))
    assert onsets(result) == expected
    assert "of lead ECG_raw" in result.stderr


@pytest.mark.parametrize(
    ("name", "rows"), [("hr", 600), ("Heart rate (bpm)", 9000), ("value", 600)]
)
def test_a_series_of_heart_rates_is_refused(name, rows):
    series = ([n / 2, round(80 + 5 * np.sin(n / 8), 1)] for n in range(rows))
    error = predict(devices.ecg().save("hr.csv", [], [["time", name], *series]), status=2).stderr
    assert "2 Hz" in error
    assert "heart rate" in error
    assert "waveform" in error


@pytest.mark.parametrize("start", [0, 1200])
def test_an_arduinos_leads_off_are_a_gap(start):
    export = devices.ecg(1, 200)
    rows = (["!" if start <= n < start + 200 else int(export.values[0, n])] for n in export.rows)
    result = predict(export.save("log.txt", [], rows), "--sfreq", 200)
    assert "Unusable time: 1.0 s" in result.stderr
    assert onsets(result)[-5:] == pytest.approx(BEATS[-5:], abs=0.15)


@pytest.mark.parametrize("name", ["EXG", "y", "hr", "timeseries", "C3"])
def test_a_files_only_waveform_is_the_ecg_whatever_it_is_called(name, expected):
    export = devices.ecg(1, 200)
    rows = ([n / 200, *export.cells(n)] for n in export.rows)
    assert onsets(predict(export.save("one.csv", [], [["time", name], *rows]))) == expected


def test_samples_along_one_row(expected):
    export = devices.ecg(1, 300)
    path = export.save("row.csv", [], export.values / 1000)
    assert onsets(predict(path, "--sfreq", 300)) == expected


def test_markers_name_the_column_of_beats():
    export = devices.ecg(1, 360)
    marks = dict(zip(devices.heart().peaks[::2], "NVNNNVNN", strict=True))
    rows = ([n / 360, *export.cells(n), marks.get(n, "")] for n in export.rows)
    path = export.save("marked.csv", [], [["t", "ecg", "beat"], *rows])
    assert onsets(predict(path, "--markers", "beat")) == pytest.approx(BEATS[::2], abs=0.15)
    assert len(onsets(predict(path, "--markers", "beat", "--events", "V"))) == 2
