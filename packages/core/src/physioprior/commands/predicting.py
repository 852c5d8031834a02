"""``predict`` for EEG."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from physioprior.commands.file_loop import FileLoop, PredictionCsv, check_outputs
from physioprior.console import say
from physioprior.errors import FlatChannels, InputError, check_number, listing
from physioprior.files.bids import with_folders_opened
from physioprior.files.channels import numbered
from physioprior.files.cut import Cut
from physioprior.files.opening import open_recording
from physioprior.files.trials.unlabelled import unlabelled_trials
from physioprior.learning.devices import resolve_device
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.model_file import damaged


def predict(
    kind: type[EEGClassifier],
    files: Sequence[Path],
    model_file: Path,
    *,
    events: Mapping[str, str] | None,
    markers: str | None,
    sfreq: float | None,
    step: float | None,
    device: str,
    out: Path | None,
) -> None:
    if step is not None:
        check_number("--step", step, 0.001, 86400)
        if events:
            raise InputError("--step slides windows, and --events cuts them at events. Give one.")
    model = kind.load(model_file).set_params(device=str(resolve_device(device)))
    files = with_folders_opened(files)
    check_outputs([out], [*files, model_file])
    cut, front = _cut_of(model, model_file, events), model.front_end_
    if markers and step is None and cut.events is None:
        raise InputError("The model knows no events. Name those in --markers with --events.")
    channels = front.ch_names or numbered(front.n_chans)
    usual = model._recording.get("markers")

    def work(path: Path) -> tuple[Any, Any]:
        recording = open_recording(path, sfreq, markers or (str(usual) if usual else None))
        if usual and not markers:
            recording = recording.without_absent_markers()
        cutting = unlabelled_trials(recording, cut, channels, strict=bool(events), step=step)
        with warnings.catch_warnings(action="ignore", category=FlatChannels):
            return cutting.onsets, model.predict_proba(cutting.trials)

    loop, table = FileLoop(), PredictionCsv(out, model.classes_)
    for path, (onsets, probabilities) in loop.each(files, work):
        labels = model.classes_[probabilities.argmax(axis=1)]
        table.add(path, onsets, labels, probabilities)
        say(f"{path}: {listing(f'{n} {label}' for label, n in sorted(Counter(labels).items()))}.")
    table.close()
    loop.finish()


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
