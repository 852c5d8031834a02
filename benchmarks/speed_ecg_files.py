"""``pinnac predict`` on a day of ECG, as a whole process, against NeuroKit2."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import neurokit2
import numpy as np
import psutil
import wfdb

from physioprior.datasets.mitdb import MITDB
from physioprior.datasets.request import Request
from physioprior.datasets.simulated_ecg import simulate_record
from physioprior.files.cut import Cut
from physioprior.files.formats.wfdb_records import read_signals
from ratios import Ratio, report

SFREQ, HOUR = 360, 360 * 3600
_COMMAND = [sys.executable, "-c", "from pinnac.cli import app; app()", "predict"]


def predict(folder: Path, samples: np.ndarray) -> tuple[float, float]:
    """Seconds and peak megabytes, for a WFDB record of these millivolts."""
    digital = np.round(200 * samples[:, None]).astype(np.int16)
    scaling = {"fmt": ["16"], "adc_gain": [200], "baseline": [0], "write_dir": str(folder)}
    wfdb.wrsamp("long", SFREQ, ["mV"], ["MLII"], d_signal=digital, **scaling)
    started, peak = time.perf_counter(), 0
    arguments = [*_COMMAND, "long", "--out", "beats.csv"]
    with subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, psutil.Process(process.pid).memory_info().rss)
            time.sleep(0.02)
    if process.returncode:
        sys.exit("pinnac predict failed")
    return time.perf_counter() - started, peak / 1e6


def main() -> bool:
    folder = MITDB.find(Request(None, None, Cut()).folders())
    if folder is None:
        source, hour = "simulated", simulate_record("1", beats=5500).signals[0, :HOUR]
    else:
        source = "MIT-BIH's records 100 and 119"
        hour = np.concatenate([read_signals(folder / name)[0][0] for name in ("100", "119")])[:HOUR]
    print(f"A day of ECG at {SFREQ} Hz, {source}; NeuroKit2 is timed on one hour and scaled")
    with tempfile.TemporaryDirectory() as scratch:
        predict(Path(scratch), hour[: 60 * SFREQ])  # a cold start would flatter the last ratio
        tenth, _ = predict(Path(scratch), np.resize(hour, 24 * HOUR // 10))
        day, peak = predict(Path(scratch), np.resize(hour, 24 * HOUR))
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        neurokit2.ecg_process(hour.astype(float), sampling_rate=SFREQ)
    peer = 24 * (time.perf_counter() - started)
    return report(
        [
            Ratio("file to labels vs ecg_process", day, peer, "s", 10),
            Ratio("peak memory vs 1.5 GB", peak, 1500, "MB", 1),
            Ratio("a day vs 12 times a tenth of it", day, 12 * tenth, "s", 1),
        ]
    )


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
