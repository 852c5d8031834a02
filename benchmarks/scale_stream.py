"""Whether the memory of ``stream`` grows."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import mne
import numpy as np
import psutil

from pa_tcnet import PATCNetClassifier
from ratios import Ratio, report
from speed_live import person

_HOUR = 3600  # s


def memory() -> Ratio:
    """Of ``stream`` on an hour that is replayed at 30 times its pace."""
    config = Path(__file__).parents[1] / "tests" / "support" / "lsl_api.cfg"
    commands, trials = Path(sys.executable).parent, person(7, 40)
    with tempfile.TemporaryDirectory() as folder:
        start = partial(subprocess.Popen, cwd=folder, env={**os.environ, "LSLAPICFG": str(config)})
        info = mne.create_info(list(trials.ch_names or ()), trials.sfreq, "eeg")
        raw = mne.io.RawArray(1e-6 * np.concatenate(trials.signals, axis=1), info, verbose="error")
        raw.save(Path(folder, "a_raw.fif"), verbose="error")
        PATCNetClassifier.pretrained().calibrate(trials, trials.labels).save(Path(folder, "m"))
        source = ["replay", "a_raw.fif", "--name=hour", "--loop", "--speed=30"]
        sink = ["stream", "--model=m", "--name=hour", f"--seconds={_HOUR}"]
        with (
            start([commands / "physioprior", *source]) as replay,
            start([commands / "pa-tcnet", *sink], stdout=subprocess.PIPE, text=True) as stream,
        ):
            sizes, process = {}, psutil.Process(stream.pid)
            try:
                for line in stream.stdout or ():
                    if (row := line.partition(",")[0]) != "time_s" and float(row) < _HOUR - 30:
                        sizes[float(row) // 60] = process.memory_info().rss / 1e6
            finally:
                replay.terminate()
    return Ratio("stream's memory, minute 60 vs minute 5", sizes[59], sizes[4], "MB", 0.98)


if __name__ == "__main__":
    sys.exit(0 if report([memory()]) else 1)
