"""``pinnac predict`` and ``pinnac fit`` on files."""

import csv
import datetime
import io
from contextlib import suppress
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import signal
from typer.testing import CliRunner
from wfdb.processing import compare_annotations

from physioprior import InputError
from physioprior.datasets.simulated_ecg import simulate_record
from physioprior.evaluation.protocols import DS2
from physioprior.io.formats.wfdb_records import read_annotated_record
from physioprior.io.opening import open_recording
from physioprior.signals.ecg import AAMI
from pinnac import analyse
from pinnac.cli import app
from pinnac.ecg.files import read_leads
from pinnac.ecg.networks import SHIPPED_WEIGHTS

RECORD = simulate_record("1", n_beats=70)
ECG = RECORD.signals[0, : RECORD.signals.shape[1] // 360 * 360].astype(float)
APPLE = (
    'Name,Jane Doe\nDate of Birth,"3 Feb 1961"\nRecorded Date,2024-01-31 08:00:00 +0100\n'
    'Classification,Sinus Rhythm\nSymptoms,\nSoftware Version,1.90\nDevice,"Watch6,1"\n'
    "{rate}\n\n\nLead,Lead I\n{unit},µV\n\n"
)


def run(arguments, status=0):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == status, (result.output, result.exception)
    return result


def beats(result):
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    onsets = np.array([float(row["onset_s"]) for row in rows])
    return onsets, np.array([row["label"] for row in rows])


def analyse_samples(samples):
    return analyse(samples, 360.0)


def read_lead(path):
    return read_leads(open_recording(path))[0]


def resampled(rate):
    """The times and the millivolts of the ECG at this rate."""
    times = np.arange(int(len(ECG) / 360 * rate)) / rate
    smooth = signal.sosfiltfilt(signal.butter(6, 55, fs=360, output="sos"), ECG)
    return times, np.interp(times, np.arange(len(ECG)) / 360, smooth)


def write_wfdb(name, record=RECORD):
    leads = record.signals[::-1].T.astype(float)
    wfdb.wrsamp(
        name, 360, ["mV"] * 2, ["V1", "MLII"], leads, fmt=["212"] * 2, comments=["Jane Doe 1961"]
    )
    wfdb.wrann(name, "atr", record.peaks, list(record.symbols))


def write_edf(unit="uV"):
    breath = edfio.EdfSignal(np.sin(np.arange(len(ECG) // 36)), 10, label="Resp")
    heart = edfio.EdfSignal(1000 * ECG, 360, label="ECG II", physical_dimension=unit)
    patient = edfio.Patient(name="Jane_Doe", birthdate=datetime.date(1961, 2, 3))
    edfio.Edf([breath, heart], patient=patient).write("ecg.edf")


def export_text(form):
    if form.startswith("apple"):
        german = form.endswith("german")
        rate, unit = (
            ("Messrate,511,562\xa0Hertz", "Einheit")
            if german
            else ("Sample Rate,511.562 hertz", "Unit")
        )
        samples = "".join(f"{1000 * value:.3f}\n" for value in resampled(511.562)[1])
        return APPLE.format(rate=rate, unit=unit) + samples.replace(".", "," if german else ".")
    rows = list(enumerate(zip(*resampled(130.16), strict=True)))
    if form == "ecglogger":
        lines = (
            f"{17 * 10**17 + round(1e9 * t)},{v:.3f}" + ",61,980" * (n % 130 == 0)
            for n, (t, v) in rows
        )
        return "\n".join(["time,ecg,hr,rr,marker", *lines])
    if form == "sensor-logger":
        header = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"
        lines = (
            f"2024-01-31T08:{t // 60:02.0f}:{t % 60:06.3f};"
            f"{6 * 10**17 + round(1e9 * t)};{1e3 * t:.4f};{1e3 * v:.0f}"
            for _, (t, v) in rows
        )
        return "\n".join([header, *lines])
    return "Jane Doe, 1961\n\nV1;time;MLII\n" + "".join(
        f"0;{t:.4f};{v:.4f}\n".replace(".", ",") for _, (t, v) in rows
    )


def assert_like_the_clean_result(onsets, labels):
    clean = analyse_samples(ECG)
    np.testing.assert_allclose(onsets, clean.onsets, atol=0.015)
    assert np.mean(labels == clean.labels) > 0.95


def test_the_shipped_model_is_small_and_finds_the_beats():
    assert SHIPPED_WEIGHTS.stat().st_size < 5e6
    assert "Moody" in SHIPPED_WEIGHTS.with_name("MODEL_CARD.md").read_text(encoding="utf-8")
    result = analyse_samples(ECG)
    np.testing.assert_allclose(result.onsets, RECORD.peaks / 360, atol=0.15)
    assert set(result.labels[RECORD.symbols == "V"]) == {"V"}
    assert np.mean(result.labels[RECORD.symbols == "N"] == "N") > 0.95


@pytest.mark.parametrize(
    "form", ["apple", "apple-german", "ecglogger", "sensor-logger", "spreadsheet"]
)
def test_each_export_gives_the_clean_result_and_no_name(form):
    Path("ecg.csv").write_text(export_text(form), encoding="utf-8")
    result = run("predict ecg.csv")
    assert_like_the_clean_result(*beats(result))
    assert "Jane" not in result.output
    assert np.ptp(read_lead(Path("ecg.csv")).signal) == pytest.approx(np.ptp(ECG), rel=0.1)


def test_an_export_that_a_spreadsheet_split_at_its_decimal_commas_is_refused():
    Path("ecg.csv").write_text(
        export_text("apple-german").replace(",", ";").replace("6;1", "6,1"), "utf-8"
    )
    assert "split into columns" in run("predict ecg.csv --lead 1", status=2).stderr


def test_wfdb_edf_and_bare_samples_give_the_clean_result():
    write_wfdb("100")
    np.savetxt("bare.txt", 1024 + 200 * ECG, "%d")
    for arguments in ("100", "100.hea 100.dat", "bare.txt --sfreq 360"):
        assert_like_the_clean_result(*beats(run(f"predict {arguments}")))
    for unit in ("uV", ""):
        write_edf(unit)
        assert_like_the_clean_result(*beats(run("predict ecg.edf")))
    assert "lead V1" in run("predict 100 --lead v1").stderr
    assert len(beats(run("predict 100 --events V"))[0]) == sum(RECORD.symbols == "V")


def test_an_inverted_lead_gives_the_same_probabilities():
    np.testing.assert_allclose(
        analyse_samples(5 - 3 * ECG).probabilities, analyse_samples(ECG).probabilities, atol=1e-3
    )


def test_tall_t_waves_are_not_beats():
    pulses = np.zeros(len(ECG))
    pulses[RECORD.peaks[RECORD.symbols != "V"] + 95] = 1.5 * np.median(ECG[RECORD.peaks])
    tall = ECG + signal.oaconvolve(pulses, signal.windows.gaussian(121, 14), "same")
    np.testing.assert_allclose(analyse_samples(tall).onsets, analyse_samples(ECG).onsets, atol=0.05)


@pytest.mark.parametrize("filling", [np.nan, 0.0, 5.0])
def test_gaps_and_flat_stretches_are_unusable_and_disturb_nothing(filling):
    broken, clean = ECG.copy(), analyse_samples(ECG)
    broken[20 * 360 : 30 * 360] = filling
    result = analyse_samples(broken)
    (gap,) = (episode for episode in result.episodes if episode.kind in ("unusable", "pause"))
    assert gap.kind == "unusable"
    assert (gap.onset_s, gap.duration_s) == pytest.approx((20, 10), abs=0.1)
    assert np.nanmax(result.rr_ms) < 2000
    away, kept = (np.abs(analysis.onsets - 25) > 5.5 for analysis in (clean, result))
    np.testing.assert_allclose(result.onsets[kept], clean.onsets[away], atol=0.01)
    assert np.mean(result.labels[kept] == clean.labels[away]) > 0.95


def test_a_dropped_connection_keeps_the_later_beats_at_their_times():
    lines = export_text("ecglogger").splitlines()
    Path("ecg.csv").write_text("\n".join(lines[:2000] + lines[3000:]))
    result = run("predict ecg.csv")
    assert "Unusable time: 7.7 s" in result.stderr
    assert beats(result)[0][-1] == pytest.approx(analyse_samples(ECG).onsets[-1], abs=0.02)


def test_an_uncertain_beat_is_q():
    write_wfdb("100")
    assert set(beats(run("predict 100 --min-confidence 1"))[1]) == {"Q"}


NOISE = np.random.default_rng(0).normal(size=21600)


@pytest.mark.parametrize(
    "samples",
    [
        0 * NOISE,
        NOISE,
        NOISE.cumsum(),
        np.sin(np.arange(21600) / 50),
        np.sin(np.arange(21600) * 0.87),
        np.nan * NOISE,
    ],
)
def test_no_beats_is_an_error_and_never_normal(samples):
    with pytest.raises(InputError, match="No heartbeats"):
        analyse_samples(samples)


def test_the_summary_the_page_and_the_annotations():
    write_edf()
    Path("ecg.edf").rename("<b>=.edf")
    result = run("predict '<b>=.edf' --out beats.csv --report page.html --annotations marks")
    page, clean = Path("page.html").read_text(encoding="utf-8"), analyse_samples(ECG)
    rate = 60 * 360 / np.diff(RECORD.peaks).mean()
    for output in (result.stdout, page):
        assert f"{rate:.0f} bpm" in output
        assert output.count("not a medical device") == 1
        assert "Jane_Doe" not in output
    assert f"V {sum(clean.labels == 'V')}," in result.stdout
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert page.count("data:image/png") == 2
    assert Path("beats.csv").read_text().startswith("file,onset_s,label,p_F,p_N,p_Q,p_S,p_V\n")
    Path("marks/<b>=.pinnac").rename("plain.pinnac")
    marks = wfdb.rdann("plain", "pinnac")
    is_beat = np.isin(marks.symbol, list(AAMI))
    assert_like_the_clean_result(marks.sample[is_beat] / 360, np.array(marks.symbol)[is_beat])


def test_each_bad_file_gets_one_message_and_the_good_one_is_done():
    for name in ("good", "half", "cut", "headless"):
        write_wfdb(name)
    Path("half.dat").unlink()
    Path("headless.hea").unlink()
    Path("cut.dat").write_bytes(Path("cut.dat").read_bytes()[:999])
    Path("huge.hea").write_text("huge 1 360 99999999999999\ngood.dat 212 200 12 0 0 0 0 II\n")
    write_edf()
    Path("cut.edf").write_bytes(Path("ecg.edf").read_bytes()[:2999])
    Path("binary.csv").write_bytes(Path("good.dat").read_bytes())
    Path("text.edf").write_text(export_text("apple"), encoding="utf-8")
    Path("empty.csv").touch()
    Path("header.csv").write_text(export_text("apple").partition("µV")[0], encoding="utf-8")
    np.savetxt("rateless.csv", ECG)
    np.savetxt("short.csv", ECG[:720], header="fs = 360")
    np.savetxt("two.csv", np.c_[ECG, ECG], header="fs = 360")
    causes = {
        "half": "half.dat is missing",
        "headless.dat": "headless.hea is missing",
        "cut": "truncated",
        "huge": "the limit is",
        "cut.edf": "truncated",
        "binary.csv": "not text",
        "text.edf": "another type",
        "empty.csv": "empty",
        "header.csv": "no rows of samples",
        "rateless.csv": "--sfreq",
        "short.csv": "too short",
        "two.csv": "--lead from: 1, 2",
        "absent": "no such file",
    }
    result = run(["predict", *causes, "good"], status=2)
    errors = [line for line in result.stderr.splitlines() if line.startswith("Error:")]
    for line, (name, cause) in zip(errors, causes.items(), strict=True):
        assert line.startswith(f"Error: {name}:")
        assert cause in line
    assert "Jane" not in result.output
    assert_like_the_clean_result(*beats(result))
    for option in ("--out good.dat", "--report good.hea", f"--out {SHIPPED_WEIGHTS}"):
        assert "would replace" in run(f"predict good {option}", status=2).stderr


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(max_size=30), st.integers(0, 400), st.integers(0, 600))
def test_any_bytes_give_a_lead_or_our_error(junk, position, end):
    valid = (APPLE.format(rate="Sample Rate,512 hertz", unit="Unit") + "-1.5\n2\n" * 60).encode()
    Path("any.csv").write_bytes(valid[:position] + junk + valid[position:end])
    with suppress(InputError):
        lead = read_lead(Path("any.csv"))
        assert lead.signal.ndim == 1
        assert lead.duration > 0


def test_the_manuals_commands_run(manual_commands, manual_example):
    for number, name in enumerate(("100", "101", "102", "103"), start=1):
        write_wfdb(name, simulate_record(str(number)))
    Path("ecg_2024-01-31.csv").write_text(export_text("apple"), encoding="utf-8")
    *_, fit, predict = manual_commands("ecg-files.md", "--budget", "smoke")
    assert "in 3 folds of whole records. Chance is" in fit.stdout
    assert "95% interval over 3 people" in fit.stdout
    assert "--budget smoke" in predict.stderr
    assert len(beats(predict)[0]) == pytest.approx(300, abs=3)
    assert len(manual_example("ecg-files.md")["ventricular"]) == sum(RECORD.symbols == "V")
    Path("100.atr").unlink()
    assert "100.atr is missing" in run("fit 100 --budget smoke", status=2).stderr


def test_fit_counts_a_copy_once_and_keeps_a_patient_on_one_side():
    for name, number in {"a": 1, "b": 2, "c": 3, "copy": 1}.items():
        write_wfdb(name, simulate_record(str(number)))
    result = run("fit a b c copy --subjects ann,ann,bob,eve --budget smoke")
    assert "Left out copy, which is a copy of a" in result.stderr
    assert all(words in result.stdout for words in ("ann (a, b)", "over 2 people", "in 2 folds"))


@pytest.mark.realdata
def test_new_patients_without_their_annotations(real_data):
    found = false = missed = ventricular = n_predicted = n_annotated = 0
    for name in DS2.split():
        record = read_annotated_record(real_data("mitdb") / name, ["MLII"])
        result = analyse_samples(record.signals[0])
        peaks = np.round(result.onsets * 360).astype(int)
        match = compare_annotations(record.peaks, peaks, 54)
        counts = match.tp, match.fp, match.fn
        found, false, missed = np.add((found, false, missed), counts)
        truth = record.peaks[[AAMI.get(symbol) == "V" for symbol in record.symbols]]
        predicted = peaks[result.labels == "V"]
        ventricular += (np.abs(truth[:, None] - predicted) <= 54).any(axis=1).sum()
        n_predicted, n_annotated = n_predicted + len(predicted), n_annotated + len(truth)
    assert min(found / (found + missed), found / (found + false)) >= 0.995
    assert 2 * ventricular / (n_predicted + n_annotated) >= 0.93
