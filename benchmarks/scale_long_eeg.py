"""The memory of ``predict`` on an hour of EEG, and how ``calibrate`` grows with its trials."""

import os
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mne
import numpy as np

from ratios import Ratio, median_seconds, report, run

_SFREQ, _HOUR, _TRIAL = 250, 3600, 4  # Hz, s, s
_EVENTS = "--events=T1=left,T2=right"
_COMMANDS = ("pa-tcnet", "snn-mi", "neurophysnet", "neurograph-tsc")


def write(path: Path, seconds: int) -> Path:
    """64 channels of noise, with a cue for every trial's length."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    noise = np.random.default_rng(seconds).normal(0, 1e-5, (len(names), seconds * _SFREQ))
    raw = mne.io.RawArray(noise, mne.create_info(names, _SFREQ, "eeg"), verbose="error")
    onsets = np.arange(0, seconds, _TRIAL)
    raw.set_annotations(mne.Annotations(onsets, 0, np.resize(["T1", "T2"], len(onsets))))
    raw.export(path, verbose="error")
    return path


def ratios(folder: Path) -> Iterator[Ratio]:
    os.chdir(folder)
    short, hour = write(Path("short.edf"), 40 * _TRIAL), write(Path("hour.edf"), _HOUR)
    for name in _COMMANDS:
        run(name, "fit", short, _EVENTS, "--budget=smoke", "--folds=0", f"--out={name}")
        peak = run(name, "predict", hour, f"--model={name}", "--step=0.5", "--out=rows.csv")
        yield Ratio(f"{name}: an hour's peak vs 1.5 GB", peak, 1500, "MB", 1)
    few, many = (write(Path(f"{count}.edf"), count * _TRIAL) for count in (400, 4000))
    for model, folds in (("hands", 5), ("pa-tcnet", 0)):  # with folds, the second takes 10 minutes
        options = f"--model={model}", f"--folds={folds}", _EVENTS
        tasks = (partial(run, "pa-tcnet", "calibrate", file, *options) for file in (few, many))
        small, large = median_seconds(*tasks, rounds=1, untimed=0)
        yield Ratio(f"{model}: calibrate 4,000 vs 15 times 400", large, 15 * small, "s", 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        held = report(ratios(Path(scratch)))
    sys.exit(0 if held else 1)
