"""Each device and format gives back the signal that was written, or an InputError."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import devices
import formats
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from physioprior import InputError, read_trials
from physioprior.cli.main import app
from physioprior.io.ecg_leads import choose_lead, ecg_leads, scale_to_millivolts
from physioprior.io.opening import known_formats, open_recording

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EEG, ECG = devices.EEG | formats.EEG, devices.ECG | formats.ECG
SHARED_FOLDER = {"suppress_health_check": [HealthCheck.function_scoped_fixture]}


def for_each_writer(writers):
    return pytest.mark.parametrize("write", writers, ids=lambda write: write.__name__)


def draw_signal(data, make, counts, rates):
    """Draw a signal and a style of text. The first example is the device's default."""
    return make(
        data.draw(st.sampled_from(counts)),
        data.draw(st.sampled_from(rates)),
        separator=data.draw(st.sampled_from([",", "\t", ";", ", "])),
        ending=data.draw(st.sampled_from(["\n", "\r\n", "\r"])),
        spelling=data.draw(st.sampled_from(["{}", "{}.0", "{:.6f}", "{:.18e}"])),
    )


def write_default(write):
    _, counts, rates = (EEG | ECG)[write]
    return write((devices.eeg if write in EEG else devices.ecg)(counts[0], rates[0]))


@for_each_writer(EEG)
@settings(max_examples=5, **SHARED_FOLDER)
@given(data=st.data())
def test_eeg_reads_back_the_same(write, data):
    name, counts, rates = EEG[write]
    signal = draw_signal(data, devices.eeg, counts, rates)
    path = write(signal)
    recording, trials = open_recording(path), read_trials(path, tmax=1)
    assert (recording.format, trials.sfreq) == (name, signal.sfreq)
    assert len(recording.eeg) == len(signal.values)
    assert np.unique(trials.labels, return_inverse=True)[1].tolist() == [0, 1] * 3
    np.testing.assert_allclose(trials.pick(recording.eeg).signals, signal.trials(), atol=0.006)


@for_each_writer(ECG)
@settings(max_examples=5, **SHARED_FOLDER)
@given(data=st.data())
def test_ecg_reads_back_the_same(write, data):
    name, counts, rates = ECG[write]
    signal = draw_signal(data, devices.ecg, counts, rates)
    recording = open_recording(write(signal))
    lead = scale_to_millivolts(recording.trace(choose_lead(recording, None)))
    assert (recording.format, lead.sfreq) == (name, pytest.approx(signal.sfreq, rel=1e-5))
    assert 0 <= len(signal.rows) - len(lead.values) < signal.sfreq  # a format may save whole blocks
    error = 1000 * lead.values - signal.values[-1, : len(lead.values)]
    assert np.ptp(error) < 0.1


@for_each_writer(EEG | ECG)
@settings(max_examples=12, **SHARED_FOLDER)
@given(
    junk=st.binary(max_size=12),
    offset=st.integers(0, 1500),
    kept=st.sampled_from([None, 0, 40, 3000]),
)
def test_any_bytes_give_a_recording_or_an_input_error(write, junk, offset, kept):
    if not (whole := Path("whole")).exists():
        Path("name").write_text(write_default(write).name)
        shutil.copy(Path("name").read_text(), whole)
    valid, path = whole.read_bytes(), Path(Path("name").read_text())
    path.write_bytes(valid[:offset] + junk + valid[offset + len(junk) :][:kept])
    with suppress(InputError):
        recording = open_recording(path)
        assert recording.n_samples > 0
        assert all(len(events.names) == len(events.onsets) for events in recording.event_sources)
        assert all(recording.trace(name).values.ndim == 1 for name in ecg_leads(recording))
        assert np.isfinite(read_trials(path, tmax=1).signals).all()


@for_each_writer(EEG | ECG)
def test_inspect_tells_eeg_from_ecg_and_names_no_patient(write):
    path = write_default(write)
    as_text = CliRunner().invoke(app, ["inspect", str(path)])
    as_json = CliRunner().invoke(app, ["inspect", str(path), "--json"])
    (summary,) = json.loads(as_json.stdout)
    assert (bool(summary["eeg"]), bool(summary["ecg"])) == (write in EEG, write in ECG)
    comments = [1] * (write is devices.labchart)
    assert list(summary["events"].values()) == [3, 3] * (write in EEG) + comments
    suggestion = as_text.stdout.splitlines()[-1].split()
    assert suggestion[1:3] == ["fit" if write in EEG else "predict", str(path)]
    assert not [word for word in devices.PATIENT if word in as_text.output + as_json.output]


@pytest.mark.parametrize("lost", ["\n", "\n7,"])
def test_two_rows_on_one_line_are_refused_though_most_columns_are_not_read(lost):
    path = write_default(devices.openbci_gui)
    top, middle, rest = path.read_text().partition("\n7,")
    path.write_text(top + middle.replace(lost, "") + rest)
    with pytest.raises(InputError, match="Line 12 has"):
        open_recording(path)


def test_the_manual_lists_every_format():
    page = (Path(__file__).parents[3] / "docs/devices.md").read_text(encoding="utf-8")
    rows = "\n".join(line for line in page.splitlines() if line.startswith("|")).lower()
    assert [known.name for known in known_formats() if known.name.lower() not in rows] == []


def test_a_heading_with_a_colon_does_not_shift_emotivs_electrodes():
    values = np.random.default_rng(0).normal(4200, 20, (512, 2)).round(2)
    rows = [f"{n % 128},0,{c3},{c4}" for n, (c3, c4) in enumerate(values)]
    header = ["title:Jane Doe, sampling rate:eeg_128", "EEG.Counter,note:Jane,EEG.C3,EEG.C4"]
    Path("emotiv.csv").write_text("\n".join([*header, *rows]))
    recording = open_recording(Path("emotiv.csv"))
    np.testing.assert_allclose(recording.trace("EEG.C3").values, values[:, 0], rtol=1e-6)
    assert not any("Jane" in channel.name for channel in recording.channels)
