"""No command loses a user's file, or its own work, under default settings."""

import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import hearts
import mne
import numpy as np
import pytest
from commands import probabilities, run

from pa_tcnet import PATCNetClassifier
from physioprior import InputError, Trials

FIT = "--events T1=left,T2=right --tmax 2 --budget smoke --folds 0"
HANDS = "--model hands --events T1=left,T2=right --tmax 2 --folds 0"
STUDY = "reproduce --dataset simulated --budget smoke --jobs 1 --models tangent-space --out out"
RESULT_FILES = ["results.csv", "per_class.csv", "run.json", "report.html"]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def write_ecg(name, seconds=30):
    np.savetxt(name, hearts.draw(hearts.sinus(seconds)), "%.4f", header="ECG", comments="")
    return f"predict {name} --sfreq {hearts.SFREQ}"


def installed(arguments, **options):
    name, *words = arguments.split()
    return subprocess.Popen([Path(sys.executable).with_name(name), *words], text=True, **options)


@pytest.mark.parametrize("flag", ["--out", "--report", "--summary", "--rr"])
def test_an_ecg_output_replaces_only_its_own_kind(flag):
    predict = write_ecg("a.csv")
    write_ecg("b.csv", 20)
    run(f"{predict} --out out --report report --summary summary --rr rr", "pinnac")
    before = contents()
    for other in {"b.csv", "out", "report", "summary", "rr"} - {flag[2:]}:
        assert "--overwrite" in run(f"{predict} {flag} {other}", "pinnac", 2).stderr
    assert "an input" in run(f"{predict} {flag} a.csv --overwrite", "pinnac", 2).stderr
    assert contents() == before
    run(f"predict b.csv --sfreq {hearts.SFREQ} {flag} {flag[2:]}", "pinnac")
    run(f"{predict} {flag} b.csv --overwrite", "pinnac")
    changed = {path.name for path, content in contents().items() if content != before[path]}
    assert changed == {"b.csv", flag[2:]}


def test_annotations_replace_only_annotations():
    predict = f"{write_ecg('a.csv')} --annotations ."
    for _ in range(2):
        run(predict, "pinnac")
    Path("a.pinnac").write_text("my notes")
    run(predict, "pinnac", 2)
    assert Path("a.pinnac").read_text() == "my notes"


def test_an_eeg_output_replaces_no_events_model_or_edited_table(eeg):
    Path("s.csv").write_text(eeg.csv_text(marker=False))
    rows = (f"{onset},{cue}\n" for onset, cue in zip(eeg.ONSETS, eeg.CUES, strict=True))
    Path("s_events.csv").write_text("".join(["onset,trial_type\n", *rows]))
    run(f"fit s.csv {FIT}")
    shutil.copy("model.safetensors", "keep.safetensors")
    Path("empty").touch()
    for _ in range(2):
        run("predict s.csv --out empty --report page")
    Path("edited.csv").write_text(Path("empty").read_text().replace("\n", ",truth\n"))
    Path("notes.onnx").write_text("my notes")
    before = contents()
    for arguments in (
        *(f"predict s.csv --out {name}" for name in ("s_events.csv", "keep.safetensors")),
        "predict s.csv --out edited.csv",
        "predict s.csv --report empty",
        f"fit s.csv {FIT} --out s_events.csv",
        "calibrate s.csv --out page",
        "export --out notes.onnx",
    ):
        assert "--overwrite" in run(arguments, status=2).stderr
    assert contents() == before


def test_an_earlier_model_is_kept_under_a_numbered_name(eeg):
    models = []
    for seed in (1, 2, 3):
        eeg.raw(seed).save(f"{seed}_raw.fif")
        stderr = run(f"calibrate {seed}_raw.fif {HANDS}", "pa_tcnet").stderr
        models.append(Path("mine.safetensors").read_bytes())
    assert "kept as mine.2.safetensors" in stderr
    assert [Path(f"mine.{n}.safetensors").read_bytes() for n in (1, 2)] == models[:2]

    run(f"fit 1_raw.fif {FIT}", "snn_mi")
    run(f"fit 1_raw.fif {FIT}")
    run("predict 2_raw.fif --model model.1.safetensors", "snn_mi")


def test_an_earlier_graph_is_kept_under_a_numbered_name(eeg):
    run(f"fit {eeg.write(Path('a.fif'))} {FIT}")
    run("export")
    first = Path("model.onnx").read_bytes()
    assert "--budget smoke" in run("export").stderr
    assert Path("model.1.onnx").read_bytes() == first


def test_a_named_model_is_replaced_only_by_one_of_its_package_and_person(eeg):
    for number, name in enumerate(("sub-01_a", "sub-01_b", "sub-02")):
        eeg.raw(number).save(f"{name}_raw.fif")
        run(f"calibrate {name}_raw.fif {HANDS} --out m.safetensors", "pa_tcnet")
        assert Path("m.1.safetensors").exists() == (name == "sub-02")
    run(f"fit sub-02_raw.fif {FIT} --out m.safetensors")
    assert PATCNetClassifier.load("m.2.safetensors").classes_.tolist() == ["left", "right"]


def test_a_second_study_keeps_the_first_ones_tables_and_report():
    for _ in range(2):  # a repeat adds no copy
        run(f"{STUDY} --subjects 1,2", "pa_tcnet")
    first = {name: Path("out", name).read_bytes() for name in RESULT_FILES}
    assert "results.1.csv" in run(f"{STUDY} --subjects 1,2,3", "pa_tcnet").stderr
    assert {n: Path("out", n.replace(".", ".1.")).read_bytes() for n in RESULT_FILES} == first
    assert len(json.loads(Path("out/run.json").read_text())["cells"]) == 3
    Path("out/results.csv").write_text("my own results\n")
    assert "--overwrite" in run(f"{STUDY} --subjects 1,2", "pa_tcnet", 2).stderr
    assert Path("out/results.csv").read_text() == "my own results\n"


def test_a_model_file_with_a_changed_block_or_class_is_refused(eeg):
    run(f"calibrate {eeg.write(Path('a.fif'))} {HANDS}", "pa_tcnet")
    whole = Path("mine.safetensors").read_bytes()
    zeroed = whole[:-8192] + bytes(4096) + whole[-4096:]
    for damaged in (zeroed, whole.replace(b'\\"left\\"', b'\\"feet\\"')):
        assert len(damaged) == len(whole)
        Path("mine.safetensors").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            PATCNetClassifier.load("mine.safetensors")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs POSIX pipes and /dev/full")
@pytest.mark.parametrize("outputs", ["--out h.csv --summary s.json", "--summary s.json"])
def test_named_files_are_finished_when_standard_output_fails(outputs):
    command = f"pinnac {write_ecg('a.csv')} {outputs}"
    read_end, write_end = os.pipe()
    os.close(read_end)
    assert installed(command, stdout=write_end, stderr=write_end).wait(120) == 0
    os.close(write_end)
    written = contents()
    assert len(written) == 1 + len(outputs.split()) // 2
    for name in outputs.split()[1::2]:
        Path(name).unlink()
    with Path("/dev/full").open("w") as full:
        process = installed(command, stdout=full, stderr=subprocess.PIPE)
    stderr = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in stderr) == (2, False)
    assert "Error: Cannot write standard output: No space left on device" in stderr
    assert contents() == written


def peak_bytes(task):
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_sliding_windows_go_in_batches_and_keep_their_order(eeg):
    run(f"calibrate {eeg.write(Path('a.fif'))} {HANDS}", "pa_tcnet")
    signals = np.concatenate([eeg.microvolts(seed) for seed in range(3)], axis=1)
    signals[:, 40 * eeg.SFREQ] = np.nan
    mne.io.RawArray(1e-6 * signals, eeg.raw().info).save("long_raw.fif")
    results, predict = {}, "predict long_raw.fif --model mine.safetensors --static --step"

    def slide(samples):
        results[samples] = run(f"{predict} {samples / eeg.SFREQ}", "pa_tcnet")

    coarse, fine = (peak_bytes(lambda n=samples: slide(n)) for samples in (32, 8))
    assert fine < 2 * coarse  # with four times the windows
    np.testing.assert_allclose(
        probabilities(results[8])[::4], probabilities(results[32]), atol=1e-5
    )
    assert np.isnan(probabilities(results[8])[:, 0]).sum() == 32


def test_a_batch_does_not_fail_for_cues_that_the_file_cuts_off(eeg, monkeypatch):
    run(f"calibrate {eeg.write(Path('a.fif'))} {HANDS}", "pa_tcnet")
    eeg.raw(1).crop(0, 35).save("cut_raw.fif")
    whole = run("predict cut_raw.fif --model mine.safetensors", "pa_tcnet")
    monkeypatch.setattr("physioprior.cli.commands.predict._BATCH_VALUES", 1)
    batched = run("predict cut_raw.fif --model mine.safetensors", "pa_tcnet")
    assert "left out 1 trial cut off" in batched.stderr
    np.testing.assert_allclose(probabilities(batched), probabilities(whole), atol=1e-5)


def test_calibration_holds_no_matrix_of_all_pairs_of_trials():
    rng, labels = np.random.default_rng(0), np.tile(["left", "right"], 1500)
    signals = rng.normal(0, 10, (3000, 3, 128))
    signals[labels == "left", 0] *= 0.5  # the sides are reversed, so only the labels can tell
    trials, start = Trials(signals, 128, ["C3", "Cz", "C4"]), PATCNetClassifier.pretrained()
    models = []
    peak = peak_bytes(lambda: models.append(start.calibrate(trials[:2900], labels[:2900])))
    assert peak < 2 * 8 * 2900**2
    assert models[0].score(trials[2900:], labels[2900:]) > 0.95


KERNEL = """
import resource, signal, sys, torch
from physioprior.kernels.launch import kernel

@kernel
def double(share, values):
    for item in range(len(values)):
        values[item] *= 2

if sys.argv[1:]:  # as on a full disk, files can be made but not filled
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
double(values := torch.ones(1))
print(values.item())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_kernel_runs_whatever_the_state_of_its_cache():
    Path("script.py").write_text(KERNEL)

    def doubles(*arguments):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
        command = [sys.executable, "script.py", *arguments]
        return subprocess.check_output(command, env=variables, text=True).strip() == "2.0"

    assert doubles("full")
    assert doubles()
    for suffix in ("nbi", "nbc"):
        (file,) = Path("cache").rglob(f"*.{suffix}")
        file.write_bytes(b"")
        assert doubles()
        assert file.stat().st_size  # the cache is mended
