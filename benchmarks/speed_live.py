"""What a live decision and a calibration cost."""

import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import mne
import torch
from sklearn.base import clone

from neurograph_tsc import NeuroGraphClassifier
from neurophysnet import NeuroPhysNetClassifier
from pa_tcnet import PATCNetClassifier
from physioprior import Tracker, Trials
from physioprior.datasets.simulated import simulate_subject
from physioprior.models.tracking.tracker import UNSURE
from physioprior.signals.processing.filters import resample
from physioprior.signals.trials import concatenate_trials
from physioprior.studies.baselines.convnets import from_braindecode
from ratios import Ratio, median_seconds, report
from snn_mi import SNNClassifier

_SFREQ, _SECONDS, _STEP = 250.0, 4, 0.5
_KINDS: dict[str, Any] = {
    "pa-tcnet": PATCNetClassifier,
    "snn-mi": SNNClassifier,
    "neurophysnet": NeuroPhysNetClassifier,
    "neurograph-tsc": NeuroGraphClassifier,
}


def person(number: int, count: int) -> Trials:
    """21 channels."""
    trials = simulate_subject(str(number), count, _SECONDS, "531z246")
    signals = resample(trials.signals, trials.sfreq, _SFREQ)
    return Trials(signals, _SFREQ, trials.ch_names, labels=trials.labels, subjects=trials.subjects)


def decision(name: str, model: Any, window: Trials) -> Ratio:
    eegnet = from_braindecode("EEGNet")(window.shape[1], window.shape[2], 2).eval()

    @torch.no_grad()
    def peer() -> object:
        x = mne.filter.filter_data(window.signals.astype(float), _SFREQ, 8, 30, verbose="error")
        return eegnet(torch.from_numpy(x).float()).softmax(dim=1)

    ours, theirs = median_seconds(partial(model.predict_proba, window), peer, rounds=50)
    return Ratio(f"{name}: decision vs EEGNet", 1e3 * ours, 1e3 * theirs, "ms", 0.6)


def tracked_decision(name: str, model: Any, window: Trials) -> Ratio:
    """The slowest regular case: it learns from every window, and fills in a dead electrode."""
    signals, tracker = window.signals.copy(), Tracker(model, threshold=0.5)
    signals[:, 0] *= window.shape[1] < 8
    decode = partial(tracker.decode, replace(window, signals=signals))
    assert decode().reasons[0] in ("", UNSURE)
    seconds = median_seconds(decode, rounds=50)[0]
    return Ratio(f"{name}: tracked vs the step", 1e3 * seconds, 1e3 * _STEP, "ms", 10)


def decisions_and_calibrations() -> Iterator[Ratio]:
    known, new = concatenate_trials([person(number, 48) for number in range(1, 7)]), person(7, 40)
    for name, trials in (("hands", new), ("hands, 3 channels", new.pick(["C3", "Cz", "C4"]))):
        model = PATCNetClassifier.pretrained().calibrate(trials, trials.labels)
        yield decision(name, model, trials[0])
        yield tracked_decision(name, model, trials[0])
    for name, kind in _KINDS.items():
        kind.tuned(epochs=1).fit(new, new.labels)  # compiles the kernels
        model, started = clone(kind.tuned()), time.perf_counter()
        model.fit(known, known.labels)
        fitting, calibrate = (
            time.perf_counter() - started,
            partial(model.calibrate, new, new.labels),
        )
        yield decision(name, calibrate(), new[0])
        yield tracked_decision(name, calibrate(), new[0])
        seconds = median_seconds(calibrate, rounds=3)[0]
        yield Ratio(f"{name}: calibrate 40 vs fit 288", seconds, fitting, "s", 5)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"Live decoding, on {torch.get_num_threads()} threads")
    sys.exit(0 if report(decisions_and_calibrations()) else 1)
