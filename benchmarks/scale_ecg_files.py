"""``pinnac predict`` as a whole process, against scripts that do less."""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import neurokit2
import numpy as np
import psutil

from physioprior.datasets.mitdb import MITDB
from physioprior.datasets.request import Request
from physioprior.datasets.simulated_ecg import simulate_record
from physioprior.io.formats.wfdb_records import read_signals
from physioprior.signals.arrays import Float32Array
from ratios import Ratio, median_seconds, report

SFREQ, HOUR = 360, 360 * 3600
LEADS = "MLII", "V5"
_READ = "import sys, wfdb; r = wfdb.rdrecord(sys.argv[1]); x = r.p_signal[:, 0]"
_NEUROKIT = f"{_READ}; import neurokit2; neurokit2.ecg_process(x, sampling_rate=r.fs)"
_SLEEPECG = f"{_READ}; import sleepecg; sleepecg.detect_heartbeats(x, r.fs)"


def write(record: Path, hour: Float32Array, samples: int) -> Path:
    """A WFDB record that repeats ``hour``, which is (leads, samples) in mV."""
    np.resize(np.round(200 * hour.T).astype("<i2"), (samples, len(hour))).tofile(f"{record}.dat")
    lines = [f"{record.name} {len(hour)} {SFREQ} {samples}"]
    lines += [f"{record.name}.dat 16 200/mV 16 0 0 0 0 {lead}" for lead in LEADS[: len(hour)]]
    Path(f"{record}.hea").write_text("\n".join(lines) + "\n")
    return record


def predict(record: Path) -> list[str | Path]:
    outputs = f"--out={record}.csv", f"--summary={record}.json"
    return [Path(sys.executable).with_name("pinnac"), "predict", record, *outputs]


def running(*command: str | Path) -> Callable[[], object]:
    return partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


def peak_megabytes(record: Path) -> float:
    peak = 0
    with psutil.Popen(predict(record), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
    if process.returncode:
        sys.exit("pinnac predict failed")
    return peak / 1e6


def ratios(folder: Path, hour: Float32Array) -> Iterator[Ratio]:
    lengths = {"strip": 30 * SFREQ, "tenth": 24 * HOUR // 10, "day": 24 * HOUR, "week": 168 * HOUR}
    strip, tenth, day, week = (write(folder / name, hour[:1], n) for name, n in lengths.items())
    two_leads = write(folder / "two_leads", hour, lengths["day"])
    peer = running(sys.executable, "-c", _NEUROKIT, strip)
    ours, theirs = median_seconds(running(*predict(strip)), peer, rounds=3)
    yield Ratio("30 s vs wfdb and ecg_process", ours, theirs, "s", 1.5)

    yield Ratio("peak memory of a day vs 600 MB", peak_megabytes(day), 600, "MB", 1)
    yield Ratio("the same in two leads vs 800 MB", peak_megabytes(two_leads), 800, "MB", 1)
    (peer := running(sys.executable, "-c", _SLEEPECG, day))()
    tasks = running(*predict(day)), peer, running(*predict(tenth)), running(*predict(two_leads))
    ours, theirs, part, both = median_seconds(*tasks, rounds=5, untimed=0)
    yield Ratio("a day vs wfdb and SleepECG's detection", ours, theirs, "s", 0.6)
    yield Ratio("a day vs 12 times a tenth of it", ours, 12 * part, "s", 1)
    yield Ratio("a day of two leads vs twice a day of one", both, 2 * ours, "s", 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        process = partial(neurokit2.ecg_process, hour[0].astype(float), sampling_rate=SFREQ)
        (theirs,) = median_seconds(process, rounds=1, untimed=0)
    yield Ratio("a day vs 24 times ecg_process on an hour", ours, 24 * theirs, "s", 10)
    yield Ratio("peak memory of a week vs 1.5 GB", peak_megabytes(week), 1500, "MB", 1)


def main() -> bool:
    folder = MITDB.find(Request(None).search_folders())
    if folder is None:
        source, hour = "simulated", simulate_record("1", n_beats=5500).signals[:, :HOUR]
    else:
        source = "MIT-BIH's records 100 and 119"
        hour = np.hstack([read_signals(folder / name)[0] for name in ("100", "119")])[:, :HOUR]
    print(f"pinnac predict, at {SFREQ} Hz: {source}")
    with tempfile.TemporaryDirectory() as scratch:
        return report(ratios(Path(scratch), hour))


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
