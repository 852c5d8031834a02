"""Opening text against pandas and against its own length, and the memory of a day of ECG."""

import os
import sys
import tempfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from physioprior.datasets.simulated_ecg import simulate_record
from physioprior.io.opening import open_recording
from ratios import Ratio, median_seconds, report, run

CHANNELS, SFREQ = 16, 125  # a Cyton with a Daisy


def write(path: Path, hours: int) -> Path:
    """A minute of samples again and again, with times that go on and arrive in packets."""
    random = np.random.default_rng(0)
    eeg = random.normal(0, 10, (60 * SFREQ, CHANNELS)) + random.normal(0, 20_000, CHANNELS)
    states = "0.002, 0.004, 0.998, 192.0" + ", 0.0" * 9
    samples = [f"{', '.join(f'{value:.6f}' for value in row)}, {states}" for row in eeg]
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(CHANNELS))]
    names += [*(f"Accel Channel {n}" for n in range(3)), "Not Used"]
    names += [*(f"Digital Channel {n}" for n in range(4)), "Not Used", "Digital Channel 4"]
    names += [*(f"Analog Channel {n}" for n in range(3)), "Timestamp", "Marker Channel"]
    with path.open("w") as file:
        file.write(f"%OpenBCI Raw EXG Data\n%Number of channels = {CHANNELS}\n")
        file.write(f"%Sample Rate = {SFREQ} Hz\n%Board = OpenBCI_GUI$BoardCytonSerialDaisy\n")
        file.write(", ".join([*names, "Timestamp (Formatted)"]) + "\n")
        for row in range(hours * 3600 * SFREQ):
            seconds = row // 8 * 8 / SFREQ + row % 8 * 1e-4
            marker = 0 if row % 1000 else 1 + row // 1000 % 2
            clock = datetime(2024, 1, 31) + timedelta(seconds=seconds)
            file.write(
                f"{2 * row % 256}.0, {samples[row % len(samples)]}, {1.7e9 + seconds:.6f}, "
                f"{marker}.0, {clock.isoformat(' ', 'milliseconds')}\n"
            )
        file.flush()
        os.fsync(file.fileno())  # else the disk is still being written while it is timed
    return path


def opened(path: Path, hours: int) -> None:
    recording = open_recording(path)
    found = len(recording.eeg), recording.seconds, len(recording.event_sources[0].names)
    if found != (CHANNELS, 3600 * hours, 450 * hours):
        sys.exit(f"{path.name} is misread: {found}")


def write_plain(path: Path) -> Path:
    """An hour at 250 Hz, with nothing but times and samples, which pandas reads fastest."""
    samples = np.random.default_rng(0).normal(0, 30, (3600 * 250, CHANNELS)).round(2)
    table = pd.DataFrame(samples, np.arange(len(samples)) / 250).add_prefix("ch")
    table.to_csv(path, index_label="time")
    return path


def write_day(path: Path) -> Path:
    """One lead at 360 Hz, with times rounded to milliseconds."""
    hour = np.resize(simulate_record("1", n_beats=200).signals[0], 3600 * 360)
    with path.open("w") as file:
        file.write("time,ecg\n")
        for start in range(0, 24 * len(hour), len(hour)):
            times = (start + np.arange(len(hour))) / 360
            file.writelines(map("{:.3f},{:.3f}\n".format, times.tolist(), hour.tolist()))
    return path


def ratios(folder: Path) -> Iterator[Ratio]:
    short, plain = write(folder / "1.txt", 1), write_plain(folder / "plain.csv")
    ours, peer = median_seconds(
        lambda: opened(short, 1), lambda: pd.read_csv(short, skiprows=4), rounds=7
    )
    yield Ratio("an hour of OpenBCI vs 3 times read_csv", ours, 3 * peer, "s", 1)
    ours, peer = median_seconds(lambda: open_recording(plain), lambda: pd.read_csv(plain), rounds=7)
    yield Ratio("a plain hour vs 3 times read_csv", ours, 3 * peer, "s", 1)
    # Both are too long to be parsed at once.
    few, many = write(folder / "3.txt", 3), write(folder / "12.txt", 12)
    small, large = median_seconds(lambda: opened(few, 3), lambda: opened(many, 12), rounds=1)
    yield Ratio("twelve hours vs 6 times three", large, 6 * small, "s", 1)
    peak = run("pinnac", "predict", write_day(folder / "day.csv"), "--out", folder / "beats.csv")
    yield Ratio("a day of ECG as CSV: peak vs 2 GB", peak, 2000, "MB", 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        held = report(ratios(Path(scratch)))
    sys.exit(0 if held else 1)
