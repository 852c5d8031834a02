"""Opening the OpenBCI GUI's text, against pandas and against its own length."""

import os
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from physioprior.files.opening import open_recording
from ratios import Ratio, median_seconds, report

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
    found = len(recording.eeg), recording.seconds, len(recording.sources[0].names)
    if found != (CHANNELS, 3600 * hours, 450 * hours):
        sys.exit(f"{path.name} is misread: {found}")


def main() -> bool:
    print(f"OpenBCI's text, with {CHANNELS} channels at {SFREQ} Hz")
    with tempfile.TemporaryDirectory() as folder:
        short = write(Path(folder, "1.txt"), 1)
        hour, peer = median_seconds(
            lambda: opened(short, 1), lambda: pd.read_csv(short, skiprows=4), rounds=15
        )
        long = write(Path(folder, "10.txt"), 10)
        one, ten = median_seconds(lambda: opened(short, 1), lambda: opened(long, 10), rounds=3)
    return report(
        [
            Ratio("an hour vs 1.5 times pandas.read_csv", hour, 1.5 * peer, "s", 1),
            Ratio("ten hours vs 12 times one", ten, 12 * one, "s", 1),
        ]
    )


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
