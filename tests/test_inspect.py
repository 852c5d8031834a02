"""``physioprior inspect``, and that ``fit``, ``predict`` and ``read_trials`` read as it says."""

import importlib
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import devices
import formats
import numpy as np
import pytest
from typer.testing import CliRunner

from physioprior import read_trials
from physioprior.cli import main


def run(line, status=0):
    name, *words = shlex.split(line)
    app = (
        main.app
        if name == "physioprior"
        else importlib.import_module(f"{name.replace('-', '_')}.cli").app
    )
    result = CliRunner().invoke(app, words)
    assert result.exit_code == status, (line, result.output, result.exception)
    return result


def sides(name="sides.csv"):
    take = devices.eeg(4, 128)
    side = np.array(["Rest", "Left", "Right"])[np.array(take.marks(held=128), int)]
    rows = ([*take.cells(n), side[n], side[n - 160]] for n in take.rows)
    return take.save(name, [], [["C3", "Cz", "Pz", "C4", "Direction", "Before"], *rows])


def two_leads():
    np.savetxt(
        "two.txt", np.c_[devices.eeg(1, trials=9).values[0, :2500], devices.ecg().values[0, :2500]]
    )
    return "two.txt --sfreq 250"


def bids():
    for subject in (1, 2):
        Path(f"study/sub-{subject}").mkdir(parents=True)
        formats.edf(
            devices.eeg(4, 128, 7), name=f"study/sub-{subject}/sub-{subject}_task-a_eeg.edf"
        )
    return "study"


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: devices.openbci_gui(devices.eeg()),
        lambda: f"'{sides('my run.csv')}' --sfreq 128 --markers Direction",
        lambda: devices.shimmer(devices.ecg(2, 256)),
        two_leads,
        bids,
    ],
)
def test_the_last_line_is_a_command_that_works(arguments):
    command = run(f"physioprior inspect {arguments()}").stdout.splitlines()[-1]
    result = run(command + " --budget smoke --folds 0" * (" fit " in command))
    assert "Model:" in result.stdout or "beats in" in result.stderr


def test_the_json_has_the_contracts_fields_and_a_bad_file_loses_nothing():
    path = devices.unicorn(devices.eeg())
    result = run(f"physioprior inspect absent.edf {path} --json", status=2)
    (summary,) = json.loads(result.stdout)
    left_out = summary.pop("left_out")
    assert list(summary.pop("quality")) == summary["eeg"]
    assert summary == {
        "file": "unicorn.csv",
        "format": "Unicorn",
        "sfreq": 250,
        "duration_s": 7.8,
        "eeg": [f"EEG {number}" for number in range(1, 9)],
        "ecg": [],
        "events": {"1": 3, "2": 3},
        "notes": [],
    }
    assert (len(left_out), left_out["Battery Level"], left_out["Counter"]) == (
        10,
        "the battery",
        "a counter",
    )
    assert "absent.edf: There is no such file" in result.stderr


def test_a_model_remembers_its_markers():
    path = sides()
    assert "name it with --markers" in run(f"snn-mi fit {path} --sfreq 128", status=2).stderr
    fit = run(
        f"snn-mi fit {path} --sfreq 128 --markers Direction --tmax 1 --budget smoke --folds 0"
    )
    assert "3 Left, 3 Right" in fit.stdout
    assert "Left out: Direction (markers); Before (text); 2 in all." in fit.stdout
    rows = run(f"snn-mi predict {path} --sfreq 128").stdout.splitlines()[1:]
    assert [float(row.split(",")[1]) for row in rows] == [0.25 + 1.25 * n for n in range(6)]
    path.write_text(path.read_text().replace("Direction", "Other"))
    assert "windows slide" in run(f"snn-mi predict {path} --sfreq 128").stderr


def test_a_flat_channel_is_named_once_at_fit_and_in_python(eeg):
    from snn_mi import SNNClassifier

    raw = eeg.raw()
    raw[2, :] = 0
    raw.save("flat_raw.fif")
    notes = run("snn-mi fit flat_raw.fif --tmax 2 --budget smoke --folds 0").stderr
    assert notes.count("flat in every trial: C3") == 1
    with pytest.warns(UserWarning, match="flat in every trial: C3"):
        trials = read_trials("flat_raw.fif", tmax=2)
    with pytest.warns(UserWarning, match="flat in every trial: C3"):
        SNNClassifier(epochs=1).fit(trials, trials.labels)


@pytest.mark.parametrize("command", ["pa-tcnet", "neurograph-tsc"])
def test_notes_advise_only_options_that_the_command_has(command):
    path = devices.openbci_gui(devices.eeg())
    notes = run(f"{command} fit {path} --tmax 1 --budget smoke --folds 0 --target {path}").stderr
    assert re.search("not mirrored|no known position", notes)
    assert not re.search(r"\w=\w|mne\.|X_target|_epochs", notes)
    assert set(re.findall(r"--[a-z]+", notes)) <= set(
        re.findall(r"--[a-z]+", run(f"{command} fit --help").stdout)
    )


def test_inspect_needs_neither_torch_nor_mne():
    paths = [
        str(write(devices.ecg(1, 200)))
        for write in (formats.ecg_edf, formats.wfdb, formats.ecg_mat)
    ]
    paths.append(str(devices.brainflow(devices.eeg())))
    script = "import sys; sys.modules.update(mne=None); from physioprior.cli.main import app\n"
    script += "app(standalone_mode=False); assert 'torch' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", script, "inspect", *paths], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr, done.stdout.count(" Hz\n")) == (0, "", 4)
