"""``predict`` for EEG."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from physioprior.errors import InputError, listing
from physioprior.learning.checks import check_number
from physioprior.learning.devices import resolve_device
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.model_file import damaged
from physioprior.recordings.cut import Cut
from physioprior.recordings.eeg_files import open_recording
from physioprior.recordings.eeg_files.recording import numbered
from physioprior.studies.progress import say
from physioprior.usage.batch import Batch, PredictionFile, check_outputs
from physioprior.usage.windows import unlabelled_trials


def predict(
    kind: type[EEGClassifier],
    files: Sequence[Path],
    model_file: Path,
    *,
    events: Mapping[str, str] | None,
    sfreq: float | None,
    step: float | None,
    device: str,
    out: Path | None,
) -> bool:
    """Return whether every file was done."""
    if step is not None:
        check_number("--step", step, 0.001, 86400)
        if events:
            raise InputError("--step slides windows, and --events cuts them at events. Give one.")
    model = kind.load(model_file).set_params(device=str(resolve_device(device)))
    check_outputs([out], [*files, model_file])
    cut, front = _cut_of(model, model_file, events), model.front_end_
    channels = front.ch_names or numbered(front.n_chans)

    def work(path: Path) -> tuple[Any, Any]:
        recording = open_recording(path, sfreq)
        cutting = unlabelled_trials(recording, cut, channels, strict=bool(events), step=step)
        signals = cutting.trials.signals
        dead = (signals == signals[..., :1]).all(axis=(0, 2))
        if dead.any():
            names = listing(np.array(channels)[dead])
            warnings.warn(f"{path.name}: the channels {names} are flat.", stacklevel=2)
        return cutting.onsets, model.predict_proba(cutting.trials)

    batch, table = Batch(), PredictionFile(out, model.classes_)
    for path, (onsets, probabilities) in batch.each(files, work):
        labels = model.classes_[probabilities.argmax(axis=1)]
        table.add(path, onsets, labels, probabilities)
        say(f"{path}: {listing(f'{n} {label}' for label, n in sorted(Counter(labels).items()))}.")
    table.close()
    return not batch.failed


def _cut_of(model: EEGClassifier, path: Path, events: Mapping[str, str] | None) -> Cut:
    """A model that was fitted in Python knows no events, and its window starts at them."""
    front, saved = model.front_end_, model._recording
    try:
        tmin = float(saved.get("tmin", 0))
        tmax = float(saved.get("tmax", front.n_times / front.preprocessing.sfreq))
        own = {str(name): str(label) for name, label in dict(saved.get("events") or {}).items()}
    except (TypeError, ValueError) as error:
        raise damaged(path, error) from error
    return Cut(events or own or None, tmin, tmax)
