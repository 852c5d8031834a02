"""``fit`` and ``predict`` of the four EEG packages."""

import datetime
import json
import shutil
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from commands import probabilities, run, table
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from physioprior import Trials
from physioprior.cli.report.erd import Desynchronisation, log_band_powers

PACKAGES = ["pa_tcnet", "snn_mi", "neurophysnet", "neurograph_tsc"]
FIT = "--events T1=left,T2=right --tmax 2 --budget smoke"


@pytest.fixture
def fitted(eeg):
    eeg.raw(1).save("known_raw.fif")
    eeg.write(Path("new.fif"))
    run(f"fit known_raw.fif {FIT} --folds 0")


@pytest.mark.realdata
@pytest.mark.parametrize("package", PACKAGES)
def test_two_physionet_runs_predict_the_third_however_it_is_saved(package, real_data, eeg):
    first, second, third = (real_data("eegmmidb") / f"S007/S007R{n:02}.edf" for n in (4, 8, 12))
    fit = run(f"fit {first} {second} --events T1=left,T2=right --budget smoke --folds 0", package)
    assert all(text in fit.stdout for text in ("T0 (15)", "FC5, FC3", "30 trials of 4 s"))
    plain = run(f"predict {third}", package)
    assert list(table(plain)[0]) == ["file", "onset_s", "label", "p_left", "p_right"]
    assert [row["onset_s"] for row in table(plain)][::14] == ["4.2", "120.4"]

    raw = mne.io.read_raw(third, preload=True)
    raw.reorder_channels(raw.ch_names[::-1]).rename_channels(
        lambda n: f"EEG {n.strip('.').upper()}-REF"
    )
    eeg.with_channels(raw, TRIGGER=("eeg", np.arange(raw.n_times) // 999 % 3)).save("other_raw.fif")
    other = run("predict other_raw.fif --events T1=left,T2=right", package)
    assert probabilities(plain).shape == (15, 2)
    assert np.isfinite(probabilities(plain)).mean() > 0.9
    np.testing.assert_allclose(probabilities(other), probabilities(plain), atol=1e-4)


@pytest.mark.parametrize("package", PACKAGES)
def test_fit_says_how_good_it_is_and_predict_converts_rate_and_unit(package, eeg):
    for seed in (1, 2):
        eeg.raw(seed).save(f"run{seed}_raw.fif")
    fit = run(f"fit run1_raw.fif run2_raw.fif {FIT}", package)
    assert "in 2 folds of whole files. Chance is 50.0%." in fit.stdout
    clean = probabilities(run(f"predict {eeg.write(Path('new.fif'))}", package))
    eeg.raw().resample(250).apply_function(lambda volts: 1e6 * volts).save("fast_raw.fif")
    np.testing.assert_allclose(probabilities(run("predict fast_raw.fif", package)), clean, atol=0.1)
    static = probabilities(run("predict new.fif --static", package))
    for name in ("epochs.set", "trials.npz"):  # epochs are not tracked
        np.testing.assert_allclose(
            probabilities(run(f"predict {eeg.write(Path(name))}", package)), static, atol=1e-4
        )


def test_the_verdict_follows_the_data(eeg):
    eeg.raw(1).save("real_raw.fif")
    good = run(f"fit real_raw.fif {FIT}", "neurophysnet").stdout
    assert "accuracy: 100.0%" in good
    assert "is better than chance" in good
    cues = mne.Annotations(eeg.ONSETS, 0, ["T1", "T1", "T2", "T2"] * 3)
    eeg.raw(1).set_annotations(cues).save("blind_raw.fif")
    assert "better than chance" not in run(f"fit blind_raw.fif {FIT}", "neurophysnet").stdout


def test_a_target_changes_the_model_but_its_labels_do_not(eeg, fitted):
    swapped = mne.Annotations(eeg.ONSETS, 0, eeg.CUES[::-1])
    eeg.raw().set_annotations(swapped).save("swapped_raw.fif")
    results = []
    for target in ("", "--target new.fif", "--target swapped_raw.fif"):
        run(f"fit known_raw.fif {FIT} --folds 0 {target}", "pa_tcnet")
        results.append(probabilities(run("predict new.fif", "pa_tcnet")).tolist())
    assert results[0] != results[1] == results[2]
    assert "does not adapt" in run("fit new.fif --target new.fif", "snn_mi", 2).stderr


def test_without_events_windows_slide(eeg, fitted):
    eeg.raw(annotated=False).save("bare_raw.fif")
    result = run("predict bare_raw.fif")
    assert [float(row["onset_s"]) for row in table(result)] == list(range(0, 38, 2))
    assert "windows slide" in result.stderr
    assert len(table(run("predict new.fif --step 0.5"))) == 73


def test_files_of_one_class_each_are_labelled_whole(eeg):
    eeg.write_calm_and_busy(5)
    run("fit 0.npz 1.npz 2.npz 3.npz --labels calm,busy,calm,busy --sfreq 128 --budget smoke")
    assert {row["label"] for row in table(run("predict 4.npz --sfreq 128"))} == {"calm"}


def test_a_bad_file_among_good_ones_loses_nothing(fitted):
    Path("empty.edf").touch()
    result = run("predict empty.edf new.fif absent.edf --out rows.csv", status=2)
    assert result.stderr.count("Error:") == 2
    rows = Path("rows.csv").read_text()
    assert rows.count("new.fif") == 12
    run("predict empty.edf --out rows.csv", status=2)
    assert Path("rows.csv").read_text() == rows
    run(f"fit empty.edf new.fif {FIT} --folds 0 --out partial.safetensors", status=2)
    assert len(table(run("predict new.fif --model partial.safetensors"))) == 12


def test_each_mistake_gets_one_message_and_changes_no_file(eeg, fitted):
    eeg.raw().drop_channels("C3").save("lacking_raw.fif")
    eeg.raw().crop(0, 1.5).save("short_raw.fif")
    eeg.raw(annotated=False).save("bare_raw.fif")
    np.savez("rateless.npz", X=eeg.trials())
    eeg.write(Path("run.csv"))
    Path("link.csv").symlink_to("run.csv")
    Path("cut.safetensors").write_bytes(Path("model.safetensors").read_bytes()[:5000])
    with safe_open("model.safetensors", "numpy") as file:
        later = file.metadata() | {"format_version": json.dumps(4)}
    save_file(load_file("model.safetensors"), "later.safetensors", later)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    mistakes = {
        "predict lacking_raw.fif": "C3 are missing",
        "predict short_raw.fif": "too short",
        "predict rateless.npz": "--sfreq",
        "predict rateless.npz --sfreq 128": "have no names",
        "predict new.fif --events T7": "the file has T1 (6), T2 (6)",
        "predict .": "folder",
        "predict model.safetensors": "type is unknown",
        "predict new.fif --model cut.safetensors": "damaged",
        "predict new.fif --model later.safetensors": "Upgrade",
        "predict new.fif --model absent.safetensors": "no model file",
        "predict run.csv --out link.csv": "would replace an input",
        "predict new.fif --out model.safetensors": "would replace an input",
        "predict new.fif --out new.fif/rows.csv": "Cannot write",
        "fit new.fif --out new.fif": "would replace an input",
        "fit bare_raw.fif": "no events",
        "fit new.fif --events T1=left,T3=right": "0 of right",
        "fit new.fif --events T1": "single class",
        "fit new.fif --tmin 3 --tmax 1": "window",
        "fit new.fif --labels a,b": "one for each file",
    }
    for arguments, words in mistakes.items():
        errors = run(arguments, status=2).stderr
        assert (errors.count("Error:"), words in errors) == (1, True), (arguments, errors)
    assert "holds a NeuroGraphClassifier" in run("predict new.fif", "snn_mi", 2).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_names_are_escaped_and_patient_details_are_never_printed(eeg):
    patient = edfio.Patient(name="Jane_Doe", birthdate=datetime.date(1961, 2, 3))
    eeg.write_edf(Path("=run.edf"), patient=patient)
    options = [
        "--events",
        "T1=@SUM(1),T2=\x1b[2J",
        "--tmax",
        "2",
        "--budget",
        "smoke",
        "--folds",
        "0",
    ]
    fit, predict = run(["fit", "=run.edf", *options]), run("predict =run.edf")
    assert {row["file"] for row in table(predict)} == {"'=run.edf"}
    assert {row["label"] for row in table(predict)} == {"'@SUM(1)", r"\x1b[2J"}
    Path("odd.edf").write_bytes(Path("=run.edf").read_bytes().replace(b"FEB", b"XXX")[:-9])
    Path("cut.edf").write_bytes(Path("odd.edf").read_bytes()[:300])
    output = fit.output + predict.output + run("predict odd.edf cut.edf", status=2).output
    assert not any(secret in output for secret in ("Jane", "1961", "\x1b"))
    assert b"Jane" not in Path("model.safetensors").read_bytes()


def test_the_manuals_commands_run(eeg, manual_commands, manual_example):
    for seed, name in enumerate(("run1", "run2", "run3", "sub-01", "sub-02", "sub-03")):
        eeg.raw(seed).export(f"{name}.edf", verbose="error")
    for name in ("rest1", "task1", "rest2", "task2", "later"):
        shutil.copy("run1.edf", f"{name}.edf")
    assert len(manual_commands("eeg-files.md", "--budget", "smoke", "--folds", "0")) == 6
    assert len(Path("predictions.csv").read_text().splitlines()) == 13
    assert manual_example("eeg-files.md")["trials"].shape == (24, 7, 256)


def test_predict_scores_known_events_and_draws_them(eeg):
    eeg.raw(1).save("known_raw.fif")
    run(f"fit known_raw.fif {FIT} --folds 0", "neurophysnet")
    cues = mne.Annotations(eeg.ONSETS, 0, ["T2", "T1", "T2", *eeg.CUES[3:]])
    eeg.raw().set_annotations(cues).save("<b>_raw.fif")
    eeg.raw(annotated=False).save("bare_raw.fif")
    epochs = eeg.write(Path("trials.npz"))
    files = f"<b>_raw.fif bare_raw.fif {epochs}"
    flags = "--out rows.csv --report page.html --threshold 0"
    output = run(f"predict {files} {flags}", "neurophysnet").stdout
    assert "<b>_raw.fif: Accuracy 75.0%, 9 of 12 trials" in output
    assert "All files: Accuracy 87.5%, 21 of 24 trials" in output
    assert "bare" not in output
    page = Path("page.html").read_text(encoding="utf-8")
    titles = ("Probabilities over time", "Confusion matrix", "Desynchronisation")
    assert [page.count(f'alt="{title}"') for title in titles] == [3, 2, 3]
    assert (page.count("second before the cues"), "<b>" in page) == (1, False)
    assert "75.0%" in run("predict <b>_raw.fif --events T1,T2", "neurophysnet").stderr


def test_desynchronisation_is_the_change_of_power_in_percent():
    noise = np.random.default_rng(0).normal(0, 10, (2, 400, 3, 256))
    noise[0, :200, 2] /= 2
    trials, rest = (Trials(signals, 128, ["C3", "Cz", "C4"]) for signals in noise)
    left = np.arange(400) < 200
    powers, before = log_band_powers(trials), log_band_powers(rest.crop(0, 128))
    erd = Desynchronisation.from_powers(trials, powers, {"left": left, "right": ~left}, before)
    np.testing.assert_allclose(erd.changes["left"], [[0, 0, -75]] * 2, atol=9)
    np.testing.assert_allclose(erd.changes["right"], 0, atol=9)
    assert len(erd.figure().axes) == 2
